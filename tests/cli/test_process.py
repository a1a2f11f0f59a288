"""What only a real process shows: its streams, its signals and its imports."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /dev/full")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("TF_")}


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("time,Größe\n2024-01-01,1.5\n2024-01-02,2.5\n", "utf-8")


def command_that_runs(body):
    """A `qlstm inspect` whose work is replaced by `body`."""
    program = (
        "import sys\nfrom qlstm_tf.cli import _inspect, main\n"
        f"def run(args):\n{textwrap.indent(textwrap.dedent(body), '    ')}\n"
        "_inspect.run = run\nsys.exit(main())"
    )
    return [sys.executable, "-c", program, "inspect", "a.csv"]


def run(command, env=None, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run(command, env=ENVIRONMENT | (env or {}), text=True, **streams)


INSPECT = [sys.executable, "-m", "qlstm_tf", "inspect", "a.csv"]


@pytest.mark.parametrize("arguments", [["--help"], ["detect", "--help"], ["inspect", "a.csv"]])
def test_quick_commands_load_no_tensorflow(arguments):
    done = run([sys.executable, "-X", "importtime", "-m", "qlstm_tf", *arguments])
    assert done.returncode == 0
    packages = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "qlstm_tf" in packages
    assert not packages & {"tensorflow", "keras"}


def test_tensorflow_starts_silently_and_warnings_are_one_line():
    body = """
        import warnings, tensorflow as tf
        tf.function(lambda x: x + 1, jit_compile=True)(tf.ones(2))
        warnings.warn("few\\nrows")
    """
    done = run(command_that_runs(body), {"TF_ENABLE_ONEDNN_OPTS": "1"})
    assert (done.returncode, done.stderr) == (0, "qlstm: warning: few rows\n")


def test_tensorflow_comes_without_plotting_and_leaves_it_importable():
    body = """
        import gc
        from qlstm_tf.cli._startup import import_tensorflow
        import_tensorflow(args)
        print("tensorflow" in sys.modules, "matplotlib" in sys.modules, gc.isenabled())
        import matplotlib.figure, scipy.signal
    """
    done = run(command_that_runs(body))
    assert (done.returncode, done.stdout) == (0, "True False True\n")


def test_the_last_words_of_a_native_crash_get_through():
    message = "F0000 00:00:1.5  77 tensor.cc:1] Check failed\n"
    body = f"import os\nos.write(2, {message.encode()!r})\nos.kill(os.getpid(), 9)"
    assert run(command_that_runs(body)).stderr == message


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = run(INSPECT, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        done = run(INSPECT, stdout=full)
    assert (done.returncode, done.stderr) == (2, "qlstm: error: No space left on device\n")


def test_a_terminal_without_the_letters_still_gets_the_result():
    done = run(INSPECT, {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert r"Gr\xf6\xdfe" in done.stdout


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_no_half_written_file(number, code):
    body = f"""
        import signal
        from qlstm_tf._common._atomic import atomic_write
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with atomic_write("scores.csv") as stream:
            stream.write(b"half")
            signal.raise_signal({int(number)})
    """
    done = run(command_that_runs(body))
    assert done.returncode == code
    assert "Traceback" not in done.stderr
    assert os.listdir() == ["a.csv"]


def test_output_that_is_cut_short_is_an_error_even_when_unbuffered():
    body = """
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000, 1_000))
        sys.stdout.write("1\\n" * 50_000)
    """
    with open("out.csv", "w") as out:
        done = run(command_that_runs(body), {"PYTHONUNBUFFERED": "1"}, stdout=out)
    assert (done.returncode, done.stderr) == (2, "qlstm: error: File too large\n")
