"""The survey by Alnowibet and Perros: the claims in our words, and the rule for each."""

from ..claims import Claim, Source
from . import alnowibet_checks as check
from .alnowibet_figures import figures

_NONE = "No figure"
_FOUR = "in each of the survey's four queues (Figure 1's two, Figure 3's and Table 1's)"
_EIGHT = "in our eight periodic cases of 1 to 100 servers"
_THREE = "In the periodic steady state of Figure 1's two queues and of Figure 3's"
_LOADS = "Figure 3's queue, periodic, with mean arrival rates from 8 to 60"

CLAIMS = [
    Claim(
        "FPA is exact, and only the time step keeps it from matching (a conjecture).",
        "Abstract, sections 8 and 9",
        "Exact",
        f"Converged FPA's blocking is always within 0.001 of the exact value, {_FOUR}.",
        check.fpa_exact,
    ),
    Claim(
        "FPA's mean errors at seven steps are those of Table 1.",
        "Section 8, Table 1",
        "Blocking 0.269 (for 0.0269) down to 0.0114; mean number 0.0992 down to 0.0445",
        "Each of the 14 is within one unit of its last digit, once two decimal points are mended.",
        check.table_values,
    ),
    Claim(
        "FPA's error falls as the step is shortened.",
        "Section 8, Table 1",
        "Table 1",
        "Both mean errors fall from each step to the next.",
        check.error_falls,
    ),
    Claim(
        "FPA is always very near the exact result.",
        "Section 8",
        _NONE,
        f"Its blocking is within 0.05 at all times (our reading), {_FOUR}.",
        check.fpa_close,
    ),
    Claim(
        "The algorithm also takes a service rate that varies, and an arrival rate that jumps.",
        "Section 8",
        _NONE,
        "With either in Table 1's queue, the mean error in blocking is at most twice that table's.",
        check.fpa_extends,
    ),
    Claim(
        "SSA is reasonable if the arrival rate stays within 10% of its average.",
        "Section 2",
        "±10%",
        f"Its share lost is within 10% of the exact one (our reading), {_EIGHT}.",
        check.ssa_weak,
    ),
    Claim(
        "SSA's averages are too low when the arrival rate varies strongly.",
        "Section 2",
        _NONE,
        f"With a swing of ±50%, each of three averages is below the exact one, {_EIGHT}.",
        check.ssa_low,
    ),
    Claim(
        "With constant rates, SSA is exact for a network whose routing is reversible.",
        "Section 2",
        "Exact",
        "Within 1e-6 in the long run, for two like stations of 4 servers with λ = 2 and μ = 1, "
        "which send each other half their customers.",
        check.ssa_network,
    ),
    Claim(
        "PK gives better averages than SSA.",
        "Section 3",
        _NONE,
        f"With a swing of ±50%, its share lost is nearer the exact one, {_EIGHT}.",
        check.pk_better,
    ),
    Claim(
        "With α = 1, ASA is exact for deterministic service and unlimited servers.",
        "Section 4",
        "Exact",
        "The mean is within 1e-6 at the intervals' ends, and between them, for λ(t) = 20 + 15 "
        "sin(2πt/8) and service of length 1.",
        check.asa_exact,
    ),
    Claim(
        "ASA approaches SSA as α grows.",
        "Section 4",
        _NONE,
        "On our Figure 2, the largest difference in blocking never rises as α goes through 1, 3, 6 "
        "and 12, and ends at 0.",
        check.asa_tends,
    ),
    Claim(
        "The closure is exact for the stationary M/M/1 queue.",
        "Section 5",
        "Exact",
        "Its long-run mean is within 1e-6 of ρ/(1 − ρ), relatively, at ρ = 0.2, 0.5 and 0.9.",
        check.closure_exact,
    ),
    Claim(
        "The closure is very good for one server under a varying rate.",
        "Section 5",
        _NONE,
        "In our delay queue, errors are at most 5% of the peak (our reading).",
        check.closure_single,
    ),
    Claim(
        "The closure's error grows quickly with the number of servers.",
        "Section 5",
        _NONE,
        "In our delay queue, each measure's largest error, as a share of its peak, rises through "
        "1, 3, 10 and 30 servers.",
        check.closure_worsens,
    ),
    Claim(
        "A correction term improves the closure for several servers.",
        "Section 5",
        _NONE,
        "None: it is only cited.",
        check.not_given,
    ),
    Claim(
        "In a delay queue that is never overloaded, PSA bounds the mean number and the chance of "
        "delay from above.",
        "Section 6",
        _NONE,
        "Averaged over a cycle of our delay queue with 1, 3 and 10 servers, PSA's value is at "
        "least the exact one, to 1 part in 10,000.",
        check.psa_bound,
    ),
    Claim(
        "PSA is better for queue 2 than for queue 1, and becomes exact as both rates grow.",
        "Section 6, Figure 1",
        _NONE,
        "In the periodic steady state, its largest error more than halves each time that queue 1's "
        "rates are multiplied by 4, three times over.",
        check.psa_improves,
    ),
    Claim(
        "PSA's peak of the mean number is too high.",
        "Section 6, Figure 1",
        _NONE,
        f"{_THREE}.",
        check.psa_peak,
    ),
    Claim(
        "PSA's peak lags behind the true one.",
        "Sections 6 and 7, Figures 1 and 3",
        _NONE,
        f"{_THREE}, it comes later.",
        check.psa_lags,
    ),
    Claim(
        "MOL is good so long as blocking is under 0.1.",
        "Section 7",
        "0.1",
        f"{_LOADS}: MOL is within 0.01 (our reading) just when peak blocking is under 0.1.",
        check.mol_threshold,
    ),
    Claim(
        "MOL's blocking is too low under a heavy load.",
        "Section 7",
        _NONE,
        f"{_LOADS}: where peak blocking is over 0.1, MOL's peak and time average are too low.",
        check.mol_low,
    ),
    Claim(
        "MOL times the peak well when blocking is small.",
        "Section 7",
        _NONE,
        f"{_LOADS}: where peak blocking is under 0.1, it is within 5% of a cycle (our reading), "
        "and nearer than PSA.",
        check.mol_peak_time,
    ),
]

ASSUMPTIONS = [
    "Table 1 states no horizon, and step 9 of the algorithm no norm. Of five horizons and three "
    "norms, we took the pair that gives the printed blocking: 5 and the Euclidean norm. The "
    "printed mean numbers likewise led us to compute the mean again from the final blocking.",
    "Figures 1 and 3 start empty, and their horizons are ours. All of Figure 2's parameters are.",
    "Our eight periodic cases have 1, 2, 10 or 100 servers, an average load of 80% of them, and a "
    "sinusoidal rate whose cycle is 1 or 24 mean service times.",
    "Our delay queue has s servers, λ(t) = s(0.7 + 0.2 sin(2πt/24)) and μ = 1.",
    "PK needs Erlang's formula at s/z servers, which is seldom a whole number. We use its "
    "continuation through the incomplete gamma function.",
    "The survey cites lagged PSA without stating it. Our lag is the mean residual service time.",
]

MISPRINTS = [
    "Table 1: 0.269 should be 0.0269, and 0.692 should be 0.0692.",
    "Section 2: the first condition for exactness, λⱼ = qⱼⱼρⱼ, should have the chance of leaving, "
    "qⱼ₀, and both conditions lack the service rates.",
    "Section 3: the subintervals run from k = 1 to n, where one range stops short of n and one sum "
    "starts at 0. The formulae for c² and z that follow are right.",
    "Section 3: the mean number of customers is (1 − BP)λ̄; the printed one is divided by z.",
    "Section 4: the sum in Erlang's formula should have ρ to the power i, not s.",
    "Section 5: in the derivative of E[n²], the term μ(1 − P₀) is added, not subtracted.",
    "Section 5: Eq. 8 should read λ + μ − μP₀(2E[n] + 1), which is Eq. 11 for one server. Eqs. 7, "
    "9, 10 and 11 are right.",
    "Section 5: the negative binomial's mean is r(1 − q)/q, not r/(1 − q).",
    "Section 5: the closure is for the delay queue M(t)/M/s, though its last sentence names the "
    "loss queue.",
    "Section 6: the arrival rate has sin(γt), not sin(γT). The peak hour approximation is "
    "reference 13, not 12.",
    "Section 7: the truncation is to at most s customers, not to fewer than s.",
    "Section 8: Eq. 17 is cited but never shown. It is Erlang's formula, as in step 8.",
]

SOURCE = Source(
    "alnowibet-perros",
    "Alnowibet and Perros, The nonstationary loss queue: a survey",
    CLAIMS,
    figures,
    ASSUMPTIONS,
    MISPRINTS,
)
