"""Many realizations over a sweep of parameters, on this machine or on a cluster."""
