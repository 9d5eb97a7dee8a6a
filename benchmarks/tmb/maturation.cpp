// The maturation model in TMB, with the same closed form and the same cap on the catch as bifrost_fit.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(midpoints);
  DATA_MATRIX(number);  // year, length
  DATA_MATRIX(fished);  // year, month
  DATA_VECTOR(observed);
  DATA_UPDATE(observed);  // a refit needs no new tape
  PARAMETER_VECTOR(point);  // log slope, log length at maturity, 10 × monthly mortality, log shape
  Type slope = exp(point(0)), middle = exp(point(1)), mortality = 0.1 * point(2), shape = exp(point(3));

  vector<Type> immature(midpoints.size()), survival(12);
  for (int l = 0; l < midpoints.size(); l++) immature(l) = 0.5 - 0.5 * tanh(2 * slope * (midpoints(l) - middle));
  for (int m = 0; m < 12; m++) survival(m) = exp(-mortality * (11.5 - m));
  vector<Type> unfished = (number * immature) * exp(-12 * mortality), wanted = fished * survival;

  Type nll = observed.size() * lgamma(shape);
  for (int y = 0; y < observed.size(); y++) {
    Type over = wanted(y) - 0.8 * unfished(y), room = 0.15 * unfished(y);
    Type bent = 0.8 * unfished(y) + over * room / sqrt(over * over + room * room + 1e-60);
    Type scaled = shape * observed(y) / (unfished(y) - CppAD::CondExpLe(over, Type(0), wanted(y), bent));
    nll -= shape * log(scaled) - scaled - log(observed(y));
  }
  return nll;
}
