"""Whatever interrupts a step of a flow: a pulse in time, a switch, an impulse, a reset."""
