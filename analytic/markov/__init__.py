"""A system with phase-type times as a Markov chain.

`states` counts and lists the states, as far as `truncation` allows, and `chain` gives the rates
between them. `forward` integrates the forward equations, multiplying by way of `lanes`; `cycles`
finds the state that a period brings back, and `balance` the steady state. `reading` turns the
chances of the states into a result.
"""
