"""The sections of a report that say what would change the decision: headroom, sensitivity and naive advice."""

from collections.abc import Iterator

from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Section, Series
from optimiser.reports import sentences
from optimiser.reports.decision import comparison
from optimiser.studies.findings import Edge, Influence, Part, Sensitivity, Shift
from optimiser.studies.result import ResultData
from optimiser.units import format_quantity

_TORNADO_BARS = 10
_SEE_WHY = 'This was not worked out. "How sure it is" says why.'


def headroom_sentences(result: ResultData) -> tuple[str, ...]:
    return tuple(sentences.show_headroom(room, result) for room in result.analysis.headroom) if result.analysis else ()


def _absent(result: ResultData, part: Part, otherwise: str) -> tuple[str, ...]:
    """What to say in place of a part that is missing."""
    if result.status == "infeasible" or result.analysis is None:
        return ()
    return (_SEE_WHY if result.analysis.may_lack(part) else otherwise,)


def headroom(result: ResultData) -> Section:
    said = headroom_sentences(result)
    if result.status == "infeasible":
        return Section("What would make it work", said)
    nothing = _absent(result, "headroom", "No growth in load or repair time makes this configuration unstable.")
    note = "Each grows alone, with the configuration unchanged" + (
        ", in every scenario." if result.study.get("scenarios") else "."
    )
    return Section("Headroom", said or nothing, footnotes=(note,) if said else ())


def sensitivity(result: ResultData) -> Section:
    found = result.analysis and result.analysis.sensitivity
    if not found:
        return Section("Sensitivity", _absent(result, "sensitivity", "The study gives no input that could move."))
    unit = result.time_unit
    moving = [each for each in found.inputs if any(_moves(shift, found) for shift in (each.lower, each.higher))]
    baseline = format_quantity(found.baseline, found.dimension, unit)
    leaders = " and ".join(each.path for each in moving[:2])
    opening = f"{found.measure} is {baseline}. " + (
        f"It is moved most by {leaders}." if moving else "No input moves it."
    )

    def shown(shift: Shift) -> str:
        if shift.result is None:
            return "infinite" if shift.stable else "unstable"
        return format_quantity(shift.result, found.dimension, unit)

    effects = Listing(
        f"{found.measure}, with one input changed",
        (Axis("input"), Axis("its value"), Axis("result if 10% lower"), Axis("result if 10% higher")),
        tuple(
            (each.path, format_quantity(each.value, each.dimension, unit), shown(each.lower), shown(each.higher))
            for each in found.inputs
        ),
    )
    footnotes = [
        f"{each.path} cannot move a full 10%, so it was taken to "
        f"{format_quantity(each.value * shift.factor, each.dimension, unit)}."
        for each in found.inputs
        for shift in (each.lower, each.higher)
        if abs(shift.factor - 1) < 0.099
    ]
    ranges = tuple(_ranges(found, result))
    if ranges:
        footnotes.append(f"{found.basis} One input moves at a time, from a tenth to ten times its value.")
    return Section(
        "Sensitivity", (opening,), (effects, *ranges), tuple(_tornado(found, moving)), footnotes=tuple(footnotes)
    )


def _moves(shift: Shift, found: Sensitivity) -> bool:
    return shift.result is None or abs(shift.result - found.baseline) > 1e-7 * abs(found.baseline)


def _ranges(found: Sensitivity, result: ResultData) -> Iterator[Listing]:
    def end(each: Influence, edge: Edge, onwards: str) -> str:
        text = sentences.show_near(each.value * edge.factor, each.value, each.dimension, result.time_unit)
        return f"{text} or {onwards}" if edge.cause == "none" else text

    def beyond(low: Edge, high: Edge) -> str:
        causes = {"below": sentences.show_cause(low, result), "above": sentences.show_cause(high, result)}
        if causes["below"] == causes["above"]:
            return causes["below"]
        return "; ".join(f"{side}, {cause}" for side, cause in causes.items() if cause)

    rows = tuple(
        (each.path, end(each, each.holds[0], "less"), end(each, each.holds[1], "more"), beyond(*each.holds))
        for each in found.inputs
        if each.holds
    )
    if rows:
        columns = Axis("input"), Axis("from"), Axis("to"), Axis("outside that range")
        among = "" if found.confirmed else ", among nearby choices"
        stays = "recommendation stays on the front" if result.front else "decision stays the same"
        yield Listing(f"The range over which the {stays}{among}", columns, rows)


def _tornado(found: Sensitivity, moving: list[Influence]) -> Iterator[Chart]:
    def name(each: Influence) -> str:
        endless = [shift for shift in (each.lower, each.higher) if shift.result is None]
        sides = " or ".join("lower" if shift.factor < 1 else "higher" for shift in endless)
        return f"{each.path} ({'infinite' if endless[0].stable else 'unstable'} if {sides})" if endless else each.path

    if shown := moving[:_TORNADO_BARS]:
        names = tuple(map(name, shown))
        series = (
            Series("10% lower", names, tuple(each.lower.result for each in shown), "bars"),
            Series("10% higher", names, tuple(each.higher.result for each in shown), "bars"),
        )
        measure, marks = Axis(found.measure, found.dimension), (Mark("as given", y=found.baseline),)
        yield Chart("Which inputs matter most", Axis("input"), measure, series, marks, found.baseline)


def naive(result: ResultData) -> Section:
    advice = result.analysis.naive if result.analysis else ()
    nothing = _absent(result, "naive", "This model has no failures or uneven periods that a simpler one would ignore.")
    listings = [
        Listing(f"The advice with {each.assumption}", listing.columns, listing.rows)
        for each in advice
        for listing in comparison(result, {"promised": each.promised, "really delivered": each.delivered})
        if not sentences.is_same_advice(each, result)
    ]
    said = tuple(sentences.show_advice(each, result) for each in advice)
    return Section("What a naive model would advise", said or nothing, tuple(listings))
