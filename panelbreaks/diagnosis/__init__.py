"""All the tests on one regression, in one call."""
