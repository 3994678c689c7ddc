"""The programme's figures: by baby, by month, by box and by screener."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal

import numpy as np
from fastapi import Request, Response

from device.recording.results import Outcome
from workstation.archive.programme import Course, courses, known_boxes
from workstation.archive.tallies import Total, first_day_of, month_of, totals_by_key, totals_by_period
from workstation.programme.cohorts import Cohort, read_cohorts
from workstation.programme.rules import Rules, read_rules
from workstation.server.login import guarded_router, note_access
from workstation.server.pages.chart import Chart, bar_chart, span_of
from workstation.server.pages.scope import Shown, choose_scope
from workstation.server.render import render
from workstation.server.site import TheSite
from workstation.server.users import Role

router = guarded_router(Role.AUDIOLOGIST)

PERIODS = {"3": "3 months", "12": "12 months", "all": "All time"}
SIZE = (380, 170)
WEEKS_PLOTTED, MONTHS_PLOTTED, BOXES_PLOTTED, SMOOTHED_OVER = 13, 24, 6, 20


@router.get("/figures")
def figures_page(
    request: Request, site: TheSite, months: Literal["3", "12", "all"] = "12", shown: Shown = ""
) -> Response:
    today, rules = date.today(), read_rules(site.archive)
    since = 0 if months == "all" else month_of(today) - int(months) + 1
    with site.register.connection() as db:
        scope = choose_scope(db, shown)
        cohorts, babies = read_cohorts(db, scope.simulated, since)
        by_month = totals_by_period(db, scope.simulated, "box", since)
        by_week = totals_by_period(
            db, scope.simulated, "week", (today - timedelta(weeks=WEEKS_PLOTTED)).toordinal()
        )
        by_box, by_screener = (totals_by_key(db, scope.simulated, one, since) for one in ("box", "screener"))
        boxes = known_boxes(db, site.boxes)
        lately = sorted(
            courses(db, boxes, scope.simulated), key=lambda one: (not one.drift, -len(one.latest))
        )
    every_month = sorted(cohorts.keys() | by_month.keys())
    plotted = (
        range(max(every_month[0], every_month[-1] - MONTHS_PLOTTED + 1), every_month[-1] + 1)
        if every_month
        else ()
    )
    weeks = range(min(by_week), max(by_week) + 1, 7)[: WEEKS_PLOTTED + 1] if by_week else ()
    drifting = {course.box for course in lately if course.drift}
    note_access(request, "saw", "programme figures")
    return render(
        request,
        "figures.html",
        scope=scope,
        months=months,
        periods=PERIODS,
        rules=rules,
        babies=babies,
        whole=sum(by_month.values(), Total()),
        by_month=[(first_day_of(month), cohorts[month], by_month[month]) for month in reversed(every_month)],
        by_box=[(box.name, box.total(by_box), box in drifting) for box in boxes],
        by_screener=[(name or "No badge", by_screener[name], False) for name in sorted(by_screener)],
        charts=[
            *_by_month(
                [f"{first_day_of(month):%b %Y}" for month in plotted], [cohorts[month] for month in plotted]
            ),
            *_by_week(
                [f"{date.fromordinal(week):%d %b}" for week in weeks], [by_week[week] for week in weeks]
            ),
            _ages(babies, rules),
        ],
        lately=[
            (course, _course(course))
            for course in lately[: max(BOXES_PLOTTED, len(drifting))]
            if len(course.latest) >= 2 * SMOOTHED_OVER
        ],
    )


def _percent(shares: Sequence[float | None]) -> np.ndarray:
    return 100 * np.array([share or 0 for share in shares])


def _by_month(labels: list[str], cohorts: list[Cohort]) -> list[Chart]:
    in_time, ever = (
        _percent([one.rate(part, "births") for one in cohorts])
        for part in ("births screened in time", "births screened")
    )
    referred = _percent([one.rate("referred at first", "screened") for one in cohorts])
    return [
        bar_chart(
            "Coverage by month of birth, %", labels, {"in time": in_time, "late": ever - in_time}, SIZE, 100
        ),
        bar_chart("Babies referred at first, by month of birth, %", labels, {"refer": referred}, SIZE, 5),
    ]


def _by_week(labels: list[str], totals: list[Total]) -> list[Chart]:
    counts = {
        one.lower(): [total.count(one) for total in totals]
        for one in (Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE)
    }
    return [bar_chart("Screenings by week", labels, counts, SIZE, 5)]


def _ages(babies: Cohort, rules: Rules) -> Chart:
    """Up to twice the age that the rules ask for. The last bar takes all who were older."""
    edges = np.arange(0, 61 * rules.diagnose_by_months + 1, 5 * rules.diagnose_by_months)
    counts = np.add.reduceat(babies.ages_at_diagnosis, edges[edges < len(babies.ages_at_diagnosis)])
    labels = [str(edge) for edge in edges[: len(counts)]]
    return bar_chart("Babies by age at diagnosis, from day", labels, {"diagnosed": counts}, SIZE, 5)


def _course(course: Course) -> Chart:
    outcomes = np.array([one.outcome.value for one in reversed(course.latest)])
    window = SMOOTHED_OVER
    rates = {
        one.lower(): np.convolve(outcomes == one.value, np.full(window, 100 / window), "valid")
        for one in (Outcome.INCOMPLETE, Outcome.REFER)
    }
    ago = np.arange(window - len(outcomes), 1)
    chart = Chart(course.box.name, "tries", span_of(ago), span_of(0, 50, *rates.values(), margin=0.05), *SIZE)
    for name, rate in rates.items():
        chart.line(f"rate {name}", ago, rate)
    return chart
