"""The first-generation panel unit root tests, which combine the entities' ADF regressions."""
