"""SUMO: floating-car output in each of its forms, and the inputs of the run that wrote it."""
