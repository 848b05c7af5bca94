"""Value functions, as pieces or on a grid."""
