import numba

from contfish.kernels import notice


def test_compiling_is_announced_once_and_only_on_a_terminal(capsys, monkeypatch):
    def compile_a_loop(module):
        def loop():
            return 1

        loop.__module__ = module
        with numba.core.event.install_listener("numba:compile", listener):
            numba.njit(loop)()
        return capsys.readouterr().err

    listener = notice._Notice()
    assert compile_a_loop("contfish.linear") == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert compile_a_loop("contfish_user") == ""
    assert notice.NOTICE in compile_a_loop("contfish.linear")
    assert compile_a_loop("contfish.linear") == ""
