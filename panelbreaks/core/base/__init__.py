"""The base classes of the models, and the code that rebuilds one."""
