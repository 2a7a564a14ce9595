"""Where draws come from: generators, distributions, Sobol points and stored rows."""
