"""What the studies share: a case on a mesh, its steady states, and a run that saves them."""
