"""The fixtures of all cluster tests. The harness package's docstring shows how to use them."""

import signal

import pytest

pytest.register_assert_rewrite("harness", "checkers")

# The imports must follow the registration.
from harness import Authority, Sandbox, build, speaking_tls  # noqa: E402
from harness.network import Network, why_unavailable  # noqa: E402

DEFAULT_TIME_LIMIT = 120
# Tests with one of these marks run only when it is asked for, and then no others do.
SUITES = {"full_size", "builds", "build_tools"}


def pytest_addoption(parser):
    parser.addoption("--suite", choices=sorted(SUITES), help="run only the tests with this mark")


def pytest_configure():
    # Under nohup, or in a script's background, every process would inherit these as ignored, and a
    # master leaves an ignored SIGHUP so. A handler, unlike that, ends at exec.
    for number in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    if not build.directory().is_dir():
        raise pytest.UsageError(
            f"no build in {build.directory()}: run tests/run.sh, or set RINGCACHE_TEST_BUILD"
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # One worker takes the heavy tests, and starts on them at once.
    items.sort(key=lambda item: not item.get_closest_marker("heavy"))
    for item in items:
        if item.get_closest_marker("heavy"):
            item.add_marker(pytest.mark.xdist_group("heavy"))
    # Without a path on the command line, pytest reads this file too late to add the option.
    suite, sanitized = config.getoption("suite", None), build.is_sanitized()
    left_out = [
        item for item in items
        if next(filter(item.get_closest_marker, SUITES), None) != suite
        or (sanitized and item.get_closest_marker("unsanitized"))
    ]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    marker = item.get_closest_marker("time_limit")
    limit = marker.args[0] if marker else DEFAULT_TIME_LIMIT
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"still running after {limit} s"))
    signal.alarm(limit)
    yield
    signal.alarm(0)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        for open_sandbox in Sandbox.open:
            report.sections.extend(open_sandbox.log_tails())


@pytest.fixture
def sandbox(tmp_path):
    """Starts processes, and ends every one of them after the test."""
    with Sandbox(tmp_path) as box:
        yield box


@pytest.fixture(scope="module")
def module_sandbox(tmp_path_factory):
    """The same, for a cluster that a module's tests share."""
    with Sandbox(tmp_path_factory.mktemp("module")) as box:
        yield box


@pytest.fixture
def cluster(sandbox):
    """A cluster of the test's own, with the default settings."""
    return sandbox.cluster()


@pytest.fixture
def authority(sandbox):
    """The test's clients speak TLS, and trust it."""
    made = Authority(sandbox)
    with speaking_tls(made.context()):
        yield made


@pytest.fixture
def network(sandbox):
    """Hosts in network namespaces."""
    reason = why_unavailable()
    if reason:
        pytest.skip(f"network namespaces are unavailable: {reason}")
    with Network(sandbox) as hosts:
        yield hosts
