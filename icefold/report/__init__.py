"""Pages and sentences, laid out from what a study found."""
