"""Whatever interrupts a step of a flow: a pulse in time, a switch in the state, an impulse."""
