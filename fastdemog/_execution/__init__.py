"""Plans of work units, and the ways to execute one."""
