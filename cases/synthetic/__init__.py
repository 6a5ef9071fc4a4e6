"""Random markets and scenarios for any grid."""
