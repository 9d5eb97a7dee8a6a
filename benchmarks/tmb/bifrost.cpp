// The Bifrost likelihood of the public data in TMB.
//
// The solved quantities are found off the tape: in plain doubles, by Newton steps with forward-mode Jacobians, a year
// at a time and from the last solution. R hands the root and the inverse Jacobians back as data. The tape holds one
// Newton step from that root, which makes its gradient exact, and one run of the years.
#include <TMB.hpp>

enum {  // the rows of the parameter table that are read here; the benchmark passes them in this order
  length_at_maturity, maturation_slope, max_consumption, weight_exponent, feeding_half, feeding_exponent, other_food,
  capelin_overlap_half, capelin_overlap_exponent, cod_overlap_half, cod_overlap_exponent, immature_availability,
  autumn_exposure, age2_appetite, cod0_suitability, cod1_suitability, cod2_suitability, young_cod_mortality,
  winter_residual_share, survey_cv, survey_scale, mean_residual_mortality, sigma_survey, sigma_consumption_capelin,
  sigma_cannibalism, sigma_ration
};
const int follows[6] = {1, 2, -1, 0, -1, -1};  // the unknown of the next year that each equation leads to
const double winter_months[3] = {0.1, 0.5, 0.4};

template <class P>
struct Year {  // all that a year needs besides its unknowns
  P immature[5], maturing[5], maturing_biomass[5], weight[5], end_weight[5], wanted[12][5], winter_catch;
  P ability[12], hunting[12], age2[12], overlap[12], young_weight[2][3], age3[4], next_age2, next_older;
};

template <class T>
struct Run {
  T mismatch[6], survival3, cod_eaten[2][3], capelin_intake[4], intake[2][4];
};

template <class T, class P>
T saturation(T amount, P half, P exponent) {
  return 1.0 / (1.0 + exp(exponent * (log(half + 1e-20) - log(amount + 1e-20))));
}

template <class T>
T capped(T wanted, T stock) {
  T over = wanted - 0.8 * stock, room = 0.15 * stock;
  over = 0.5 * (over + fabs(over));
  return wanted - over + over * room / sqrt(over * over + room * room + 1e-60);
}

template <class T, class P>
Run<T> run_year(const T* x, const Year<P>& d, const vector<P>& p, bool outputs) {
  Run<T> r;
  T immature[5], young[3], maturing(0), biomass(0), age3(0);
  for (int a = 0; a < 5; a++) {
    T raised = a == 0 ? T(exp(x[4])) : T(p(survey_scale));
    immature[a] = raised * d.immature[a];
    maturing += raised * d.maturing[a];
    biomass += raised * d.maturing_biomass[a];
  }
  for (int a = 0; a < 3; a++) {
    young[a] = d.age3[a] * exp(x[a]);
    r.cod_eaten[0][a] = r.cod_eaten[1][a] = 0;
  }
  for (int q = 0; q < 4; q++) r.capelin_intake[q] = r.intake[0][q] = r.intake[1][q] = 0;
  T weight = biomass / maturing, start3 = immature[2];
  T survival = exp(-x[5] / 12.0), winter_survival = exp(-p(winter_residual_share) * x[5] / 12.0);
  P cod_survival = exp(-p(young_cod_mortality) / 12), appetite = p(max_consumption) / 3;

  for (int m = 0; m < 12; m++) {
    int half = m >= 3;
    bool winter = half && m < 6, spawned = m >= 6;
    P available = winter ? P(0) : p(immature_availability);
    P exposed = winter ? P(1) : available + p(autumn_exposure) * (1 - available);
    T immature_biomass(0), outside_food(p(other_food));
    if (!winter)
      for (int a = 0; a < 5; a++)
        immature_biomass += immature[a] * (d.weight[a] + (spawned ? (m - 5.5) / 6 : 0) * (d.end_weight[a] - d.weight[a]));
    T food = available * immature_biomass;
    if (!spawned) food += exposed * maturing * weight;
    for (int a = 0; a < 3; a++) outside_food += young[a] * (p(cod0_suitability + a) * d.young_weight[half][a]);
    T overlap = d.overlap[m] * saturation(food, p(capelin_overlap_half), p(capelin_overlap_exponent));
    T all_food = food + outside_food;
    T inside = overlap * appetite * saturation(all_food, p(feeding_half), p(feeding_exponent)) / all_food;
    T outside = appetite * saturation(outside_food, p(feeding_half), p(feeding_exponent)) / outside_food;
    T mixed = inside + (1.0 - overlap) * outside, hunters = d.hunting[m] + d.age2[m] * young[2];
    T on_capelin = hunters * inside, on_cod = d.hunting[m] * mixed + (d.ability[m] - d.hunting[m]) * outside;

    T left = winter ? T(1) : T(exp(-available * on_capelin)), eaten = (1.0 - left) * immature_biomass, cod_eaten(0);
    for (int a = 0; a < 5; a++) {
      immature[a] *= left;
      if (asDouble(d.wanted[m][a]) > 0) immature[a] -= capped(T(d.wanted[m][a]), immature[a]);
      immature[a] *= survival;
    }
    if (!spawned) {
      T lost = maturing * (1.0 - exp(-exposed * on_capelin));
      eaten += lost * weight;
      maturing -= lost;
      if (winter && asDouble(d.winter_catch) > 0) maturing -= capped(T(winter_months[m - 3] * d.winter_catch / weight), maturing);
      maturing *= winter ? winter_survival : survival;
    }
    for (int a = (m >= 3 && m < 9); a < 3; a++) {
      T lost = young[a] * (1.0 - exp(-p(cod0_suitability + a) * on_cod));
      young[a] = (young[a] - lost) * cod_survival;
      if (outputs) {
        r.cod_eaten[half][a] += lost;
        cod_eaten += lost * d.young_weight[half][a];
      }
    }
    if (outputs) {
      T rest = cod_eaten / on_cod + p(other_food);
      r.capelin_intake[m / 3] += eaten / hunters;
      r.intake[0][m / 3] += eaten / hunters + mixed * rest;
      r.intake[1][m / 3] += outside * rest;
    }
    if (m == 2) age3 = young[2], young[2] = young[1], young[1] = young[0], young[0] = 0;
    if (m == 8) young[0] = d.age3[3] * exp(x[3]);
  }
  T ends[6] = {young[1] / d.age3[0], young[2] / d.age3[1], age3 / d.age3[2], young[0] / d.age3[3],
               immature[0] / (d.next_age2 * p(survey_scale)),
               (immature[1] + immature[2] + immature[3] + immature[4]) / (d.next_older * p(survey_scale))};
  for (int i = 0; i < 6; i++) r.mismatch[i] = log(ends[i]);
  r.survival3 = immature[2] / start3;
  return r;
}

template <class Type>
void solve_years(const std::vector<Year<Type> >&, const vector<Type>&, matrix<Type>&, matrix<Type>&) {}

void solve_years(const std::vector<Year<double> >& years, const vector<double>& p, matrix<double>& root, matrix<double>& inverse) {
  typedef atomic::tiny_ad::variable<1, 6> Dual;
  for (int n = years.size(), y = n - 1; y >= 0; y--) {
    Eigen::Matrix<double, 6, 6> jacobian, inverted;
    Eigen::Matrix<double, 6, 1> miss;
    Eigen::Matrix<double, 6, 1> last = Eigen::Matrix<double, 6, 1>::Zero();
    double reach = 1.5;
    for (int step = 0; step < 100; step++) {
      Dual x[6];
      for (int i = 0; i < 6; i++) x[i] = Dual(root(i, y), i);
      Run<Dual> r = run_year(x, years[y], p, false);
      for (int i = 0; i < 6; i++) {
        if (follows[i] >= 0) r.mismatch[i] -= y == n - 1 ? x[follows[i]] : Dual(root(follows[i], y + 1));
        miss(i) = r.mismatch[i].value;
        for (int j = 0; j < 6; j++) jacobian(i, j) = r.mismatch[i].deriv[j];
      }
      inverted = jacobian.inverse();
      if (!(miss.cwiseAbs().maxCoeff() > 1e-12)) break;
      Eigen::Matrix<double, 6, 1> change = inverted * miss;
      reach = change.dot(last) < -0.5 * last.squaredNorm() ? last.cwiseAbs().maxCoeff() / 2 : 1.2 * reach;
      reach = std::min(std::max(reach, 0.02), 1.5);  // a capped catch can make plain Newton steps cycle
      last = change / std::max(1.0, change.cwiseAbs().maxCoeff() / reach);
      root.col(y) -= last;
    }
    inverse.middleCols(6 * y, 6) = inverted;
  }
}

template <class Type>
Type lognormal(Type observed, Type median, Type sigma, Type limit) {
  Type density = dnorm(log(observed + 1e-100), log(median), sigma, true) - log(observed + 1e-100);
  if (asDouble(limit) == 0) return density;
  return CppAD::CondExpLt(observed, limit, log(pnorm(log(limit / median) / sigma) + 1e-300), density);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(midpoints); DATA_ARRAY(number); DATA_ARRAY(biomass); DATA_ARRAY(end_weight); DATA_VECTOR(next_age2);
  DATA_ARRAY(immature_catch); DATA_VECTOR(winter_catch); DATA_ARRAY(age3);
  DATA_ARRAY(cod_number); DATA_ARRAY(cod_biomass); DATA_ARRAY(cod_weight); DATA_ARRAY(winter_share);
  DATA_ARRAY(young_weight); DATA_ARRAY(young_winter_share); DATA_ARRAY(sampled); DATA_ARRAY(ration_years);
  DATA_IVECTOR(term); DATA_IVECTOR(row); DATA_IVECTOR(column); DATA_VECTOR(limit);
  DATA_VECTOR(values); DATA_IVECTOR(estimated); DATA_VECTOR(scale);
  DATA_VECTOR(observed); DATA_UPDATE(observed);
  DATA_VECTOR(next_older); DATA_UPDATE(next_older);
  DATA_MATRIX(root); DATA_UPDATE(root);
  DATA_MATRIX(inverse); DATA_UPDATE(inverse);
  PARAMETER_VECTOR(point);
  vector<Type> p = values;
  for (int k = 0; k < estimated.size(); k++) p(estimated(k)) = asDouble(scale(k)) == 0 ? exp(point(k)) : point(k) * scale(k);

  int n = next_age2.size(), ages = cod_weight.dim[0];
  vector<Type> ripe = 1 / (1 + exp(4 * p(maturation_slope) * (p(length_at_maturity) - midpoints)));
  array<Type> appetite(ages, 2, n);
  std::vector<Year<Type> > years(n);
  for (int y = 0; y < n; y++) {
    Year<Type>& d = years[y];
    for (int a = 0; a < 5; a++) {
      Type all = 0, mass = 0, maturing = 0, maturing_mass = 0;
      for (int l = 0; l < midpoints.size(); l++) {
        if (asDouble(number(a, l, y)) == 0) continue;
        all += number(a, l, y), mass += biomass(a, l, y);
        maturing += ripe(l) * number(a, l, y), maturing_mass += ripe(l) * biomass(a, l, y);
      }
      d.immature[a] = all - maturing, d.maturing[a] = maturing, d.maturing_biomass[a] = maturing_mass;
      d.weight[a] = (mass - maturing_mass) / (d.immature[a] + 1e-30), d.end_weight[a] = end_weight(a, y);
      for (int m = 0; m < 12; m++) d.wanted[m][a] = immature_catch(m, a, y);
    }
    for (int half = 0; half < 2; half++) {
      for (int a = 0; a < ages; a++) appetite(a, half, y) = pow(cod_weight(a, half, y), p(weight_exponent));
      for (int a = 0; a < 3; a++) d.young_weight[half][a] = young_weight(a, half, y);
    }
    for (int m = 0; m < 12; m++) {
      int half = m >= 3;
      bool winter = half && m < 6;
      d.ability[m] = d.hunting[m] = 0;
      for (int a = 0; a < ages; a++) {
        Type each = cod_number(m, a, y) * appetite(a, half, y);
        d.ability[m] += each, d.hunting[m] += winter ? each * winter_share(a, y) : each;
      }
      d.age2[m] = p(age2_appetite) * pow(d.young_weight[half][2], p(weight_exponent)) * (winter ? young_winter_share(y) : 1);
      d.overlap[m] = saturation(cod_biomass(m, y), p(cod_overlap_half), p(cod_overlap_exponent));
    }
    for (int i = 0; i < 4; i++) d.age3[i] = age3(i, y);
    d.winter_catch = winter_catch(y), d.next_age2 = next_age2(y), d.next_older = next_older(y);
  }
  if (isDouble<Type>::value) {
    solve_years(years, p, root, inverse);
    REPORT(root); REPORT(inverse);
    return 0;
  }

  Type nll = 0, noise = sqrt(2 * log(1 + p(survey_cv) * p(survey_cv))) / 4, mean = p(mean_residual_mortality);
  matrix<Type> x = root;
  std::vector<Run<Type> > runs(n);
  for (int y = n - 1; y >= 0; y--) {
    Run<Type> r = run_year(&root(0, y), years[y], p, false);
    for (int i = 0; i < 6; i++) {
      if (follows[i] >= 0) r.mismatch[i] -= y == n - 1 ? root(follows[i], y) : x(follows[i], y + 1);
      for (int j = 0; j < 6; j++) x(j, y) -= inverse(j, 6 * y + i) * r.mismatch[i];
    }
    runs[y] = run_year(&x(0, y), years[y], p, true);
    Type mortality = x(5, y) / 4, ratio = noise / mean;
    nll -= 0.5 * ratio * ratio - mortality / mean - log(mean) + log(pnorm(mortality / noise - ratio) + 1e-300);
  }
  for (int i = 0; i < observed.size(); i++) {
    int k = row(i), y = column(i);
    Type fitted = 0;
    if (term(i) == 0) fitted = years[y].immature[2] * runs[y].survival3;
    if (term(i) == 1)
      for (int a = 0; a < ages; a++) fitted += sampled(k, a, y) * appetite(a, k > 0, y) * runs[y].capelin_intake[k];
    if (term(i) == 2) fitted = runs[y].cod_eaten[0][k] + runs[y - 1].cod_eaten[1][k];
    if (term(i) == 3)  // the column of a ration is its age
      for (int t = 0; t < n; t++)
        for (int q = 0; q < 4; q++) {
          if (asDouble(ration_years(q, t)) == 0) continue;
          Type share = q == 1 ? winter_share(y, t) : Type(1);
          fitted += ration_years(q, t) * appetite(y, q > 0, t) * (share * runs[t].intake[0][q] + (1 - share) * runs[t].intake[1][q]);
        }
    nll -= lognormal(observed(i), fitted, p(sigma_survey + term(i)), limit(i));
  }
  return nll;
}
