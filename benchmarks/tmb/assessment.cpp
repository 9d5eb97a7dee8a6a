// The state-space assessment with the settings of the Arctic and the North Sea cod: changes of log F and survey errors
// that may be Markov chains over ages, recruits as a random walk, a plus group, and scaled catches. Keys are places in
// `point`, or -1.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_MATRIX(m); DATA_MATRIX(weight); DATA_MATRIX(maturity);  // year by age
  DATA_VECTOR(observed); DATA_VECTOR(time);                    // one entry for each observation, sorted
  DATA_IVECTOR(year); DATA_IVECTOR(fleet); DATA_IVECTOR(age); DATA_IVECTOR(gap);
  DATA_IVECTOR(plus_from); DATA_IVECTOR(f_state); DATA_IVECTOR(f_sigma); DATA_IVECTOR(n_sigma);
  DATA_IMATRIX(q_key); DATA_IMATRIX(sigma_key); DATA_IMATRIX(correlation_key);
  DATA_IVECTOR(scale_key); DATA_INTEGER(f_correlation_key);
  PARAMETER_VECTOR(point);  // logarithms; for a survey's correlation 0.5^d, that of d; for that of F, its atanh
  PARAMETER_MATRIX(log_n); PARAMETER_MATRIX(log_f);

  int years = log_n.rows(), ages = log_n.cols();
  vector<Type> value = exp(point), log_ssb(years), log_fbar(years);
  matrix<Type> z(years, ages);
  Type nll = 0;
  for (int y = 0; y < years; y++) {
    Type ssb = 0, f = 0;
    for (int a = 0; a < ages; a++) {
      z(y, a) = exp(log_f(y, f_state(a))) + m(y, a);
      ssb += exp(log_n(y, a)) * weight(y, a) * maturity(y, a);
      if (a >= 2 && a <= 7) f += z(y, a) - m(y, a);
    }
    log_ssb(y) = log(ssb);
    log_fbar(y) = log(f / 6);
    if (y == 0) continue;
    Type before = 0;
    for (int s = 0; s < log_f.cols(); s++) {
      Type change = (log_f(y, s) - log_f(y - 1, s)) / value(f_sigma(s));
      if (s > 0 && f_correlation_key >= 0) {
        Type rho = tanh(point(f_correlation_key));
        nll -= dnorm(change, rho * before, sqrt(1 - rho * rho), true);
      } else {
        nll -= dnorm(change, Type(0), Type(1), true);
      }
      nll += point(f_sigma(s));
      before = change;
    }
    for (int a = 0; a < ages; a++) {
      Type expected = a == 0 ? log_n(y - 1, 0) : log_n(y - 1, a - 1) - z(y - 1, a - 1);
      if (a == ages - 1) expected = log(exp(expected) + exp(log_n(y - 1, a) - z(y - 1, a)));
      nll -= dnorm(log_n(y, a), expected, value(n_sigma(a)), true);
    }
  }

  Type last = 0;
  for (int i = 0; i < observed.size(); i++) {
    int y = year(i), k = fleet(i), a = age(i);
    Type expected = log_n(y, a) - z(y, a) * time(i);
    if (k == 0) {
      expected = log_n(y, a) + log_f(y, f_state(a)) + log((1 - exp(-z(y, a))) / z(y, a));
      if (scale_key(i) >= 0) expected -= point(scale_key(i));
    } else {
      if (a == plus_from(k)) {
        Type all = 0;
        for (int b = a; b < ages; b++) all += exp(log_n(y, b) - z(y, b) * time(i));
        expected = log(all);
      }
      expected += point(q_key(k, a));
    }
    Type error = (log(observed(i)) - expected) / value(sigma_key(k, a));
    if (gap(i) > 0 && correlation_key(k, a) >= 0) {
      Type distance = 0;
      for (int b = a - gap(i) + 1; b <= a; b++) distance += value(correlation_key(k, b));
      Type rho = exp(distance * log(0.5));
      nll -= dnorm(error, rho * last, sqrt(1 - rho * rho), true);
    } else {
      nll -= dnorm(error, Type(0), Type(1), true);
    }
    nll += point(sigma_key(k, a));
    last = error;
  }
  ADREPORT(log_ssb);
  ADREPORT(log_fbar);
  return nll;
}
