"""The caller's output, logging and warnings are left as they are."""

import contextlib
import io
import logging
import sys
import threading
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import noisy

import lpmodel
from lpmodel.formulation.pyomo import build_model

pytest.importorskip("cyipopt")
A, b = noisy(30, 3)


def in_another_thread(action):
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def test_ipopt_logs_nothing_and_other_threads_still_do(caplog):
    def log_elsewhere(_):
        in_another_thread(lambda: logging.getLogger("cyipopt").info("theirs"))

    with caplog.at_level(logging.INFO):
        sys.modules["cyipopt"].set_logging_level(logging.INFO)
        result = lpmodel.fit(A, b, 1.5, "ipopt", callback=log_elsewhere)
    sys.modules["cyipopt"].set_logging_level()
    assert [record.getMessage() for record in caplog.records] == ["theirs"] * result.iterations
    assert logging.getLogger("cyipopt").filters == []


def test_a_bad_option_is_refused_in_silence(capfd):
    with pytest.raises(lpmodel.InputError, match="no option 'tolerance'"):
        lpmodel.fit(A, b, 1.5, "ipopt", solver_options={"tolerance": 1e-6})
    assert capfd.readouterr() == ("", "")


class Chatty(io.StringIO):
    """Each time that the solver writes here, another thread prints."""

    def __init__(self):
        super().__init__()
        self.owner, self.streams = threading.get_ident(), set()

    def write(self, text):
        if threading.get_ident() == self.owner and text.strip():
            self.streams.add(sys.stdout)
            in_another_thread(lambda: print("theirs"))
        return super().write(text)


@pytest.mark.parametrize("backend", ["specialized", "ipopt"])
def test_a_log_file_takes_no_other_threads_output(backend, tmp_path, capfd):
    with contextlib.redirect_stdout(Chatty()) as output:
        pyo.SolverFactory("lpmodel").solve(build_model(A, b, 1.5), backend=backend, tee=True, logfile=tmp_path / "log")
    log = (tmp_path / "log").read_text(encoding="utf-8")
    assert (output.streams, "theirs" in output.getvalue(), "theirs" in log) == ({output}, True, False)
    assert output.getvalue().replace("theirs\n", "") == log
    assert capfd.readouterr() == ("", "")


def test_a_warning_points_at_the_caller_and_no_filter_is_added():
    shares = np.c_[np.ones(30), np.random.default_rng(0).dirichlet(np.ones(3), 30)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lpmodel.PrecisionWarning)
        before = list(warnings.filters)
        lpmodel.cross_check(shares, b, 1.5, ["auto", "specialized"])
        lpmodel.LpRegressor(1.5).fit(shares[:, 1:], b)
        assert [entry for entry in warnings.filters if entry not in before and "lpmodel" in str(entry)] == []
    assert [each.filename for each in caught if each.category is lpmodel.PrecisionWarning] == [__file__] * 2
