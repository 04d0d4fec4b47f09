"""The modified departure rate approximation (MDR). Read the files in this order.

`solver`
    The method, and its equations for one class. `..single_queue` has the kernel for that case.
`kernel`
    One time step in general: from the flows of `..stepping.mean_load` to each pool's rates.
`birth_death`
    A pool's chain on the number of busy servers, and customers of several sizes.
`routing_correlation`
    The correction for routed flows that are not Poisson.
`instants`
    The flows at a jump, on which the blocking of a routed class depends.
`admission`
    Trunk reservation and scheduled arrivals, by way of the next three.
`class_mix`, `appointment_jump`, `cohorts`
    Who holds the busy servers; the jump at an appointment; and those who were admitted at one.
"""
