"""The corpus: the questions that are marked as tests get the right answer, and its judge tells right from wrong."""

import importlib
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import contfish as cf

FOLDER = Path(__file__).parents[2] / "runs" / "corpus"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER)
    questions = importlib.import_module("questions")
QUESTIONS = questions.read()
MARKS = {"quick": (), "slow": pytest.mark.slow}


@pytest.mark.parametrize(
    "question", [pytest.param(each, id=name, marks=MARKS[each.test]) for name, each in QUESTIONS.items() if each.test]
)
def test_the_answer_is_right(question):
    outcome = questions.put(question)
    assert outcome.verdict == "right", outcome.remark


def test_every_model_loads_and_is_asked_about():
    assert {question.file for question in QUESTIONS.values()} == set((FOLDER / "models").rglob("*.toml"))
    for question in QUESTIONS.values():
        cf.load(question.file)
        assert question.verb in cf.__all__
        assert question.right or question.refusal


def test_the_references_make_the_stored_values_again(monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER / "references")
    main = runpy.run_path(str(FOLDER / "references" / "__main__.py"))["main"]
    assert main(["ramsey", "hotelling", "fuller", "hodgkin_huxley", "dividends"]) == 0
    assert "dividends: switch = 4.95032" in capsys.readouterr().out


ASKED = questions.Question("q", "q", "simulate(model)", "none", right={"value": 100.0})


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        ({"value": 100.0009}, "right"),
        ({"value": 100.0011}, "wrong"),
        ({"value": 100.5, "error": 0.01}, "right"),
        ({"value": 102.0, "error": 0.01}, "wrong"),
        ({"value": 103.0, "standard_error": 1.0}, "right"),
        ({"value": 105.0, "standard_error": 1.0}, "wrong"),
        ({"value": float("nan")}, "wrong"),
        ({"value": None}, "wrong"),
        ({}, "wrong"),
        ({"reached": False, "reason": "it stalled"}, "no answer"),
    ],
)
def test_a_number_may_miss_by_the_tolerance_or_by_its_own_error(answer, verdict):
    assert questions.judge(ASKED, SimpleNamespace(**answer)).verdict == verdict


@pytest.mark.parametrize(("places", "verdict"), [([2, 1], "right"), ([1], "wrong"), ([1, 2, 2], "wrong")])
def test_a_lost_or_a_false_event_is_wrong(places, verdict):
    class Fold(dict):
        kind = "fold"

    question = replace(ASKED, right={"where('fold', 'p')": [1.0, 2.0]})
    assert questions.judge(question, SimpleNamespace(events=[Fold(p=p) for p in places])).verdict == verdict


def test_messages_must_name_the_true_cause():
    refused, answer = replace(ASKED, right={}, refusal="jump"), SimpleNamespace(value=100.0)
    assert questions.judge(refused, cf.InputError("H has a jump")).verdict == "right"
    assert questions.judge(refused, cf.ComputationError("no convergence")).verdict == "no answer"
    assert questions.judge(refused, answer).verdict == "wrong"
    assert questions.judge(replace(ASKED, never_says="chatter"), answer, ("it may chatter",)).verdict == "wrong"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "totals"),
    [(["draining_tank", "--limit", "1000"], "0 no answer, 0 wrong"), (["goddard", "--limit", "0"], "1 no answer")],
)
def test_the_command_puts_a_question_within_its_limit(arguments, totals):
    assert totals in subprocess.check_output([sys.executable, FOLDER, *arguments], text=True)
