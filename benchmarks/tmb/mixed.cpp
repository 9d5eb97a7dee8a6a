// Poisson counts with a slope and two crossed random intercepts, for benchmarks/random_effects.py.
// With no levels of the second factor, it has one random intercept.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(count);
  DATA_VECTOR(x);
  DATA_IVECTOR(station);
  DATA_IVECTOR(vessel);
  PARAMETER(a);
  PARAMETER(b);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(u);
  PARAMETER_VECTOR(v);

  Type nll = -dnorm(u, Type(0), exp(log_sd(0)), true).sum();
  if (v.size()) nll -= dnorm(v, Type(0), exp(log_sd(1)), true).sum();
  for (int row = 0; row < count.size(); row++) {
    Type log_mean = a + b * x(row) + u(station(row));
    if (v.size()) log_mean += v(vessel(row));
    nll -= dpois(count(row), exp(log_mean), true);
  }
  return nll;
}
