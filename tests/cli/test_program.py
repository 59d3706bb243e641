"""The program around the commands: streams, exit codes, and the compilation cache."""

import inspect
import io
import os
import subprocess
import sys
import warnings

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

import aptjax as apt
from aptjax import cli
from aptjax.cli import application, cache, console, run
from aptjax.engine import stages


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"aptjax {apt.__version__}\n"


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_the_list_of_commands_says_what_each_says_of_itself(name):
    assert cli.COMMANDS[name] == cli._imported(name).__doc__.splitlines()[0]


def program(arguments, at_import_of_jax):
    """The program in a process that runs a statement when it comes to import JAX."""
    code = f"""if True:
        import os, signal, sys
        class Watcher:
            def find_spec(self, name, *_):
                if name == "jax":
                    {at_import_of_jax}
        sys.meta_path.insert(0, Watcher())
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stderr.isatty = lambda: True
        from aptjax.cli import main
        main()
    """
    command, environment = [sys.executable, "-c", code, *arguments], os.environ | {"TERM": "xterm"}
    return subprocess.run(command, capture_output=True, text=True, env=environment)


@pytest.mark.parametrize(("word", "code"), [("--help", 0), ("--version", 0), ("fti", 2)])
def test_the_program_answers_for_itself_without_jax(word, code):
    assert program([word], "os._exit(99)").returncode == code


def test_progress_shows_before_jax_is_imported_and_an_interruption_there_is_clean():
    done = program(["compare", "kevlar"], "signal.raise_signal(signal.SIGINT)")
    assert done.returncode == 130
    assert "Starting" in done.stderr
    assert "Interrupted." in done.stderr
    assert "Traceback" not in done.stderr
    hide_cursor, show_cursor = "\x1b[?25l", "\x1b[?25h"
    assert done.stderr.rfind(show_cursor) > done.stderr.rfind(hide_cursor) >= 0


def test_a_family_that_is_unpickled_before_any_public_name_is_used_has_its_name():
    code = "from aptjax.families.family import _SHORT_NAMES as names; print(*names.values())"
    assert "EAPE" in subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_every_option_of_the_reader_is_on_the_command_line(capsys, command):
    assert run([command, "--help"]) == 0
    shown = capsys.readouterr().out
    for name in list(inspect.signature(apt.read).parameters)[1:]:
        assert f"--{name} " in shown


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (BrokenPipeError(), 141, ""),
        (application.NoUsableFit("none"), 1, "Error: none\n"),
        (apt.DataError("[red]\x1b[2J"), 2, "Error: [red]\\x1b[2J\n"),
        (PermissionError(13, "Permission denied", "a.png"), 2, "Error: Permission denied: a.png\n"),
    ],
)
def test_errors_become_messages_and_exit_codes(capsys, error, code, message):
    def fail():
        raise error

    assert application.run([fail], ["fail"]) == code
    assert capsys.readouterr() == ("", message)


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line_on_standard_error(capsys):
    def warn():
        warnings.warn("careful", apt.FitWarning, stacklevel=1)

    assert application.run([warn], ["warn"]) == 0
    assert capsys.readouterr() == ("", "Warning: careful\n")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_at_once_and_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress("Fitting [all]"):
        assert ("Fitting [all]" in stream.getvalue()) == terminal
    assert bool(stream.getvalue()) == terminal


def test_a_closed_pipe_ends_the_program_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "aptjax", "families"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=environment)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache's folder, with JAX's settings as a fresh process has them."""
    fresh = {
        "jax_compilation_cache_dir": None,
        "jax_enable_compilation_cache": True,
        "jax_persistent_cache_min_compile_time_secs": 1.0,
    }
    before = {name: getattr(jax.config, name) for name in fresh}
    for name, value in fresh.items():
        monkeypatch.delenv(name.upper(), raising=False)
        jax.config.update(name, value)
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "cache" / "compiled")
    yield cache.folder()
    stages.compile_with(None)
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def test_only_the_program_switches_the_cache_on(folder):
    run(["--version"])
    assert jax.config.jax_compilation_cache_dir is None
    cache.switch_on(brief=False)
    assert jax.config.jax_compilation_cache_dir == str(folder)
    assert jax.config.jax_persistent_cache_min_compile_time_secs == 0


@pytest.mark.parametrize(
    ("setting", "value", "expected"),
    [("jax_enable_compilation_cache", False, None), ("jax_compilation_cache_dir", "own", "own")],
)
def test_jaxs_own_settings_win(folder, monkeypatch, setting, value, expected):
    jax.config.update(setting, value)
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "1")
    cache.switch_on(brief=False)
    assert jax.config.jax_compilation_cache_dir == expected
    assert jax.config.jax_persistent_cache_min_compile_time_secs == 1
    assert not folder.exists()


@pytest.mark.parametrize("brief", [True, False])
def test_a_folder_that_cannot_be_written_means_no_cache(folder, brief):
    folder.parent.write_text("a file in the way")
    cache.switch_on(brief=brief)
    assert jax.config.jax_compilation_cache_dir is None
    assert stages._programs._folder is None if brief else stages._programs is None


@pytest.mark.parametrize(
    ("enabled", "chosen", "expected"),
    [(True, None, "cache/compiled"), (True, "own", "own"), (False, "own", None)],
)
def test_brief_work_keeps_stages_where_jaxs_settings_say(
    folder, tmp_path, enabled, chosen, expected
):
    jax.config.update("jax_enable_compilation_cache", enabled)
    jax.config.update("jax_compilation_cache_dir", chosen and str(tmp_path / chosen))
    cache.switch_on(brief=True)
    kept = expected and tmp_path / expected / "aptjax-stages"
    assert stages._programs._folder == kept
    assert list(tmp_path.rglob("aptjax-stages")) == ([kept] if kept else [])


def test_the_entries_used_longest_ago_go_first_and_a_users_own_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 25)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    (folder / "aptjax-stages").mkdir(parents=True)
    for time, name in enumerate(["own", "aptjax-stages/b", "aptjax-stages/c", "aptjax-stages/a"]):
        (folder / name).write_bytes(bytes(10 if "/" in name else 100))
        os.utime(folder / name, (time, time))
    cache.switch_on(brief=True)
    assert sorted(x.name for x in folder.rglob("*") if x.is_file()) == ["a", "c", "own"]


def test_a_damaged_entry_is_removed_so_that_it_is_written_again(folder):
    cache.switch_on(brief=False)
    for name in ("jit_f-1-cache", "jit_g-2-cache"):
        (folder / name).touch()
    assert cache.absorbs("Error reading persistent compilation cache entry for 'jit_f': error")
    assert not cache.absorbs("Something else")
    assert [entry.name for entry in folder.iterdir()] == ["jit_g-2-cache"]
