"""The Flow class, and each way to make one."""
