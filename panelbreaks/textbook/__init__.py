"""The textbook tests: Hausman, entity effects, serial correlation and heteroskedasticity."""
