"""A baby's status by the programme's rules."""

import json
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.json import encode

from tests.support.babies import CLINIC, WARD, days_ago, log_line, screen
from workstation.archive.corrections import Confirm, Doubt, Identify, Redate, Void
from workstation.archive.reviews import add_review
from workstation.archive.rows import Kind, Row
from workstation.programme.baby import Baby
from workstation.programme.records import (
    Appointment,
    Attendance,
    Closure,
    Details,
    Diagnosis,
    Hearing,
    Intervention,
    Risk,
    Withdrawal,
)
from workstation.programme.rules import Rules, write_rules
from workstation.programme.status import add_months, assess
from workstation.programme.timeline import Withheld, in_order

NORMAL, LOSS = Hearing.NORMAL, Hearing.SENSORINEURAL


def listed(register, identifier="A"):
    (baby,) = (one for one in register.babies() if one.identifier == identifier)
    return baby


def state(register, identifier="A"):
    baby = listed(register, identifier)
    return baby.status, bool(baby.open)


@pytest.mark.parametrize(
    ("visits", "status"),
    [
        ("PP", "passed"),
        ("P-", "needs rescreen"),
        ("PI", "needs rescreen"),
        ("P- -P", "passed"),
        ("P-, -P", "needs rescreen"),
        ("RP P-", "passed"),
        ("RP, P-", "needs rescreen"),
        ("RP -P", "needs rescreen"),
        ("RP, PP", "passed"),
        ("PP, RP", "needs rescreen"),
        ("PP, II", "passed"),
        ("R- -R", "needs rescreen"),
        ("RP PR", "needs diagnosis"),
        ("RP, RP, PP", "needs diagnosis"),
        ("II II II PP", "passed"),
    ],
)
def test_screenings_on_alternate_boxes(archive, register, visits, status):
    """A comma is three days; a space is a few minutes."""
    tries = [(3 * n, ears) for n, visit in enumerate(visits.split(",")) for ears in visit.split()]
    for n, (day, ears) in enumerate(tries):
        screen(archive, "A", ears, ago=20 - day - n / 200, box=(WARD, CLINIC)[n % 2])
    assert state(register) == (status, status != "passed")


def test_spellings_are_one_baby_and_attempts_count_across_boxes(lab, archive, register):
    screen(archive, "MRN-1003", "RR", ago=9)
    screen(archive, "ＭＲＮ- 1003", "RR", ago=8)
    last = screen(archive, "mrn-1003", "PP", ago=7, box=CLINIC)
    screen(archive, "MRN-1003", "PP", simulated=True)
    assert register.screening(last)[0].attempt == 3

    def printed(*flags):
        return json.loads(lab("babies", "--archive", archive.root, "--json", *flags).stdout)["babies"]

    (baby,) = printed()
    assert (baby["identifier"], baby["status"], baby["open"]) == ("MRN-1003", "needs diagnosis", True)
    assert "PASS at attempt 3 does not clear" in baby["why"]
    assert [(one["simulated"], one["open"]) for one in printed("--simulated")] == [
        (False, True),
        (True, False),
    ]


def test_the_rules_can_be_set_and_apply_to_everyone(archive, register):
    for ago, ears in ((9, "RP"), (6, "RP"), (3, "P-")):
        screen(archive, "A", ears, ago=ago)
    assert state(register) == ("needs diagnosis", True)
    write_rules(archive, Rules(refers_before_diagnosis=3))
    assert state(register) == ("needs rescreen", True)
    write_rules(archive, Rules(refers_before_diagnosis=3, both_ears_at_one_visit=False))
    assert state(register) == ("passed", False)


def test_a_pass_clears_only_a_refer_that_it_is_known_to_follow(archive, register):
    referred = screen(archive, "A", "RR", ago=300, date_trusted=False)
    screen(archive, "A", "PP", ago=5, box=CLINIC)
    assert state(register) == ("needs review", True)
    assert register.screening(referred)[0].withheld == (Withheld.UNDATED,)
    now = register.screening(referred)[0].row.started + 300 * 86_400
    for ago, expected in ((6, ("passed", False)), (4, ("needs rescreen", True))):
        register.correct(referred, "someone", "by the ward's book", Redate(now - ago * 86_400))
        assert state(register) == expected


def test_one_box_is_ordered_by_its_sequence_when_its_clock_is_unsure(archive, register):
    screen(archive, "A", "PP", ago=1, date_trusted=False)
    screen(archive, "A", "RP", ago=50, date_trusted=False)
    assert [one.is_refer for one in register.find("A").screenings] == [False, True]
    assert state(register) == ("needs rescreen", True)


def test_a_refer_with_no_identifier_stays_until_it_has_one(archive, register):
    screen(archive, "A", "PP", ago=5)
    name = screen(archive, None, "RP", ago=2)
    add_review(archive, name, "someone", reviewed=True, note="")
    register.catch_up()
    assert state(register, None) == ("needs review", True)
    register.correct(name, "someone", "from the cot card", Identify(" a "))
    assert [(one.identifier, one.status) for one in register.babies()] == [("A", "needs rescreen")]


@pytest.mark.parametrize("doubt", [Doubt.NOTED, Doubt.NEWER])
def test_a_doubtful_pass_does_not_count_but_a_doubtful_refer_does(archive, register, doubt):
    fields = {"format": 2} if doubt == Doubt.NEWER else {}
    names = [screen(archive, *one, **fields) for one in (("A", "PP"), ("B", "RR"), ("B", "RR"))]
    for name in names * (doubt == Doubt.NOTED):
        add_review(archive, name, "someone", reviewed=True, note="Wrong baby?")
    assert [register.screening(name)[0].withheld for name in names] == [(Withheld.DOUBTFUL,)] * 3
    assert [state(register, one) for one in "AB"] == [("needs review", True), ("needs diagnosis", True)]
    register.correct(names[0], "someone", "checked", Confirm((doubt,)))
    assert state(register) == ("passed", False) and not register.screening(names[0])[0].withheld
    add_review(archive, names[0], "another", reviewed=True, note="do not rely on this")
    assert register.screening(names[0])[0].withheld


def test_only_a_later_pass_takes_the_place_of_a_doubtful_result(archive, register):
    screen(archive, "A", "PP", ago=9)
    screen(archive, "A", "PP", ago=8, format=2)
    assert state(register) == ("needs review", True)
    screen(archive, "A", "PP", ago=7)
    assert state(register) == ("passed", False)


def test_a_control_run_and_a_conflicting_scan_are_no_result(archive, register):
    screen(archive, None, "RR", control=True)
    stopped = screen(archive, "A", "II", ago=11, reason="conflicting scan")
    assert [(one.identifier, one.status) for one in register.babies()] == [("A", "needs rescreen")]
    screen(archive, "A", "PP")
    control = screen(archive, "A", "RR", ago=9, control=True)
    assert state(register) == ("passed", False)
    assert all(register.screening(name)[0].withheld for name in (stopped, control))
    screen(archive, "A", "PR", ago=9, control=True)
    assert state(register) == ("needs review", True)


def test_voiding_leaves_a_baby_unscreened_and_can_be_taken_back(archive, register):
    name = screen(archive, "A", "PP")
    register.correct(name, "someone", "it was the twin", Void())
    assert state(register) == ("not screened", True)
    assert register.screening(name)[0].withheld == (Withheld.VOIDED,)
    register.correct(name, "someone", "it was not", Void(False))
    assert state(register) == ("passed", False)


def test_due_dates_follow_a_baby_from_birth_to_intervention(archive, register):
    born = days_ago(40)
    register.enter("A", "someone", Details(born=born))
    steps = [listed(register)]
    for act in (
        lambda: screen(archive, "A", "RP", ago=30),
        lambda: screen(archive, "A", "RP", ago=20),
        lambda: register.enter("A", "someone", Diagnosis(days_ago(9), NORMAL, Hearing.UNDETERMINED)),
        lambda: register.enter("A", "someone", Diagnosis(days_ago(5), NORMAL, LOSS)),
        lambda: register.enter("A", "someone", Intervention(days_ago(1))),
    ):
        act()
        steps.append(listed(register))
    one, three, six = (add_months(born, n) for n in (1, 3, 6))
    assert [(step.status, step.open, step.due) for step in steps] == [
        ("not screened", True, one),
        ("needs rescreen", True, one),
        ("needs diagnosis", True, three),
        ("needs diagnosis", True, three),
        ("diagnosed", True, six),
        ("diagnosed", False, None),
    ]
    assert add_months(date(2027, 11, 30), 3) == date(2028, 2, 29)


@pytest.mark.parametrize("ending", [Closure("moved"), Diagnosis(days_ago(5), NORMAL, NORMAL)])
def test_a_refer_that_arrives_after_the_case_was_closed_opens_it(archive, register, ending):
    screen(archive, "A", "RP")
    register.enter("A", "someone", ending)
    assert not listed(register).open
    screen(archive, "A", "RP", ago=300, box=CLINIC, date_trusted=False)
    assert state(register) == ("needs diagnosis", True)


def test_missed_appointments_never_take_a_baby_off_the_list(archive, register):
    screen(archive, "A", "RP")
    for _ in range(3):
        register.enter("A", "someone", Appointment(days_ago(-2), "screening"))
        assert listed(register).waits_day == days_ago(-2).toordinal()
        register.enter("A", "someone", Attendance("missed"))
    assert state(register) == ("lost to follow-up", True)
    register.enter("A", "someone", Closure("lost to follow-up"))
    assert state(register) == ("lost to follow-up", False)
    register.enter("A", "someone", Withdrawal(6))
    screen(archive, "A", "RP", ago=1)
    assert state(register) == ("needs diagnosis", True)


def test_risk_factors(archive, register):
    for identifier, ears in (("A", "PP"), ("B", "RP")):
        register.enter(identifier, "someone", Details(born=days_ago(20), risks=(Risk.INTENSIVE_CARE,)))
        screen(archive, identifier, ears)
    assert [state(register, one) for one in "AB"] == [("passed", True), ("needs diagnosis", True)]
    assert listed(register).due == add_months(days_ago(20), 9)


TRIES = st.tuples(
    st.sampled_from(["PP", "PP", "RP", "PR", "P-", "-P", "R-", "II", "PI"]),
    st.sampled_from([WARD, CLINIC]),
    st.none() | st.integers(0, 10**6),  # what a box with no trusted clock took the time for
    st.booleans(),
)


@settings(max_examples=400)
@given(st.lists(TRIES, min_size=1, max_size=5), st.booleans())
def test_nobody_passes_unless_each_ear_truly_passed_after_its_last_refer(tries, at_one_visit):
    rows, truly = [], {}
    for n, (ears, box, guess, is_doubtful) in enumerate(tries, 1):
        said = log_line(n, "A", ears, 0)["ears"]
        outcomes = [one["outcome"] for one in said.values()]
        kind = Kind(
            next(one for one in ("REFER", "INCOMPLETE", "PASS") if one in outcomes), False, False, False
        )
        started = 30_000 * n if guess is None else guess
        row = Row(
            str(n), box, kind.code, started, n, guess is None, "A", "a", 1, "", 1, None, "", encode(said)
        )
        rows.append(row._replace(doubt_names="DIFFERS" * is_doubtful))
        for ear, one in said.items():
            if one["outcome"] == "REFER" or (one["outcome"] == "PASS" and not is_doubtful):
                truly[ear] = one["outcome"]
    standing = assess(Baby("", None, in_order(rows)), Rules(both_ears_at_one_visit=at_one_visit))
    assert standing.open or truly == {"left": "PASS", "right": "PASS"}


@pytest.mark.parametrize("then", ["PP", "RR", Closure("moved"), Diagnosis(days_ago(5), NORMAL, NORMAL)])
def test_a_doubtful_refer_stays_on_todays_list_whatever_becomes_of_the_baby(archive, register, then):
    name = screen(archive, "A", "RR")
    add_review(archive, name, "nurse", reviewed=True, note="wrong baby")
    register.catch_up()
    screen(archive, "A", then, ago=5) if isinstance(then, str) else register.enter("A", "someone", then)
    register.enter("A", "someone", Appointment(days_ago(-9), "diagnosis"))
    baby = listed(register)
    assert baby.open and not baby.waits_day and "REFER at attempt 1 goes to no hospital" in baby.why
    register.correct(name, "someone", "it was the next cot", Identify("B"))
    assert "hospital" not in listed(register).why and state(register, "B") == ("needs rescreen", True)


def test_a_new_identifier_does_not_answer_a_doubt_about_the_result(archive, register):
    name = screen(archive, "A", "PP")
    add_review(archive, name, "nurse", reviewed=True, note="The earphone fell off; don't rely on it.")
    register.correct(name, "someone", "a typo", Identify("B"))
    assert state(register, "B") == ("needs review", True) and register.screening(name)[0].withheld


def test_a_pass_whose_notes_cannot_be_read_is_doubtful(archive, register):
    name = screen(archive, "A", "PP")
    add_review(archive, name, "nurse", reviewed=True, note="wrong baby")
    archive.review(name).write_text("torn")
    assert register.screening(name)[0].withheld and state(register) == ("needs review", True)


def test_a_pass_is_withheld_while_the_babys_control_run_has_passed_too(archive, register):
    names = [screen(archive, "A", ears) for ears in ("RP", "PP")]
    control = screen(archive, "A", "PP", control=True)
    assert [not register.screening(name)[0].withheld for name in names] == [True, False]
    add_review(archive, control, "someone", reviewed=True, note="The tube was not clamped.")
    register.catch_up()
    assert not register.screening(names[1])[0].withheld


def test_a_refer_dated_after_a_normal_diagnosis_counts_whichever_was_entered_first(archive, register):
    screen(archive, "A", "RR", ago=3)
    register.enter("A", "someone", Diagnosis(days_ago(9), NORMAL, NORMAL))
    assert state(register) == ("needs diagnosis", True)


def test_a_refer_that_was_void_when_the_case_was_closed_opens_it(archive, register):
    register.correct(name := screen(archive, "A", "RR"), "someone", "the twin's", Void())
    register.enter("A", "someone", Closure("declined"))
    register.correct(name, "someone", "it was not", Void(False))
    assert state(register) == ("needs rescreen", True)


def test_a_refer_under_a_dead_babys_identifier_is_looked_at(archive, register):
    register.enter("A", "someone", Closure("died"))
    name = screen(archive, "A", "RR", ago=0)
    assert state(register) == ("needs review", True)
    add_review(archive, name, "someone", reviewed=True, note="Made before, and sent late.")
    register.catch_up()
    assert state(register) == ("died", False)


@pytest.mark.parametrize("ago", [5, 200])
def test_a_booking_far_past_the_due_date_does_not_hide_a_referred_baby(archive, register, ago):
    screen(archive, "A", "RR", ago=ago), screen(archive, "A", "RR", ago=ago - 1)
    register.enter("A", "someone", Appointment(days_ago(-360), "diagnosis"))
    baby = listed(register)
    assert baby.waits_day == (baby.due if ago == 5 else days_ago(-30)).toordinal()
