"""What an owner asks first: how much it holds, how fast it fades, why, and how long it lasts."""

from cellgauge.views.summary import ageing, life
from cellgauge.views.summary.ageing import percent, percents
from cellgauge.views.summary.fact import Fact
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import ruling
from cellgauge.views.words import amp_hours, duration, rounded_amp_hours

NOT_YET = "Not yet known"
BASIS_SENTENCES = {"bms": " By its BMS.", "new": " By its label."}
FAULT_ANSWERS = {
    "self_discharge": ("A leak", "Charge is lost at rest."),
    "weak_cell": ("A weak cell", "It empties first, and so limits the pack."),
    "cell_imbalance": ("Imbalance", "Its cells are not full together. That is no wear."),
}
WEAR = {
    "lithium": ("Lost lithium", "The usual cause. Heat and time spent full speed it up."),
    "anode": ("A worn anode", "Often from fast or cold charging. The fade may quicken."),
    "cathode": ("A worn cathode", "Often from heat and a high charging voltage."),
}


def answers(standing: Standing) -> list[Fact]:
    return [_holds(standing), _fades(standing), _why(standing), _lasts(standing)]


def _holds(standing: Standing) -> Fact:
    if not (capacity := standing.known("capacity")):
        if floor_ah := standing.latest.get("capacity", {}).get("at_least_ah"):
            return Fact("Holds", f"At least {amp_hours(floor_ah)}", "That much has flowed.")
        return Fact("Holds", NOT_YET)
    value, band = rounded_amp_hours(*(capacity[k] for k in ("low_ah", "capacity_ah", "high_ah")))
    basis = f"Likely {band}."
    if health := standing.health:
        basis = f"{health[1]:.0%} of its rating. {basis}"
    return Fact("Holds", value, basis + BASIS_SENTENCES.get(standing.unconfirmed_basis or "", ""))


def _fades(standing: Standing) -> Fact:
    if not (fade := ageing.fade(standing)):
        return Fact("Fades", NOT_YET, "That takes readings some time apart.")
    watched = duration(fade.span_s)
    low, best, high = fade.yearly or fade[:3]
    period = "a year" if fade.yearly else f"in {watched}"
    if not fade.is_proven:
        return Fact("Fades", f"Under {percent(high)} {period}", f"No sure loss in {watched}.")
    so_far = f" It lost {percent(fade.lost)} in {watched}." if fade.yearly else ""
    return Fact("Fades", f"{percent(best)} {period}", f"Likely {percents(low, high)}.{so_far}")


def _why(standing: Standing) -> Fact:
    if fault := next((code for code in FAULT_ANSWERS if code in standing.alerts), None):
        return Fact("Why", *FAULT_ANSWERS[fault])
    fade, cause = ageing.fade(standing), ageing.main_cause(standing)
    if not (fade and fade.is_proven):
        return Fact("Why", NOT_YET, "That shows once it has been seen to lose capacity.")
    if cause is None:
        return Fact("Why", NOT_YET, "Its voltage has not told the causes apart.")
    name, basis = WEAR[cause]
    is_assumed = not any(ageing.of(standing)[key] for key in ("anode", "cathode"))
    return Fact("Why", f"{name}, most likely" if is_assumed else name, basis)


def _lasts(standing: Standing) -> Fact:
    health = standing.health
    if health and health[1] < standing.eol_soh and ruling(standing).cause in FAULT_ANSWERS:
        return Fact("Lasts", NOT_YET, "Mend it first, and then test it again.")
    return life.answer(standing)
