"""The plan view as the model that studies ask for."""
