"""The power flow formulations."""
