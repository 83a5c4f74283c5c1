"""Studies that end in a page: a glacier's distance from tipping, and the paper recomputed."""
