"""The compiled motion of solutes: as particles, and as a field on patches of a grid."""
