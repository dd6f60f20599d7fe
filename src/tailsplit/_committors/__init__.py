"""Approximations of u(t, x), the probability of the event from x at time t."""
