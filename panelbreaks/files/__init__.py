"""Reading a panel from a file, as people save one."""
