"""Save the policy of a run that has not finished, and go on from it."""

import copy
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from pandapower.auxiliary import pandapowerNet

from pp_sdp.cli.files import SOLVED_NET, UNFINISHED_NET, result_tables, write_net, write_policy
from pp_sdp.cli.interrupts import Interrupts
from pp_sdp.cli.nets import read_net
from pp_sdp.cli.output import OutputError, OutputFolder, write_whole
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.saved.policy import POLICY_TABLES, load_policy


@contextmanager
def keeping_policy(
    net: pandapowerNet, folder: OutputFolder, interrupts: Interrupts, resumed_from: Path | None
) -> Iterator["Checkpoints"]:
    """Whatever stops the block, save the latest policy, and add to the error where it is."""
    checkpoints = Checkpoints(net, folder, interrupts)
    try:
        yield checkpoints
    except BaseException as error:
        checkpoints.save()
        if way_on := checkpoints.way_on():
            error.add_note(way_on)
        elif resumed_from is not None:
            error.add_note(f"The policy to go on from is still in {resumed_from}.")
        raise
    checkpoints.remove_spare()


class Checkpoints:
    """Save the net with its policy beside any finished output, or else in the system's temporary folder."""

    def __init__(self, net: pandapowerNet, folder: OutputFolder, interrupts: Interrupts) -> None:
        self._net = net
        self._folder = folder
        self._interrupts = interrupts
        self._saved_policy = net.get("sdp_policy")  # one that came with the net is in a file already
        self._last_save_failed = False
        self._path: Path | None = None  # of the latest save
        self._spare: Path | None = None  # the latest save, if it had to go to the temporary folder

    def __call__(self) -> None:
        """Save the policy, and stop if a signal has come.

        The study calls this whenever the net holds a usable policy.
        """
        self.save()
        self._interrupts.stop_if_received()

    def save(self) -> None:
        """Save the net's policy if it is new. A failure is only a warning, since the run may yet finish."""
        policy = self._net.get("sdp_policy")
        if policy is self._saved_policy:
            return
        with self._interrupts.held():
            try:
                self._path = self._write()
            except (OSError, MemoryError) as error:
                self._last_save_failed = True
                _warn(f"The policy so far is not saved. {error}")
            else:
                self._last_save_failed = False
                self._saved_policy = policy

    def mark_finished(self) -> None:
        """A finished study holds the policy of its last checkpoint, which need not be saved again."""
        if not self._last_save_failed:
            self._saved_policy = self._net.sdp_policy

    def remove_spare(self) -> None:
        if self._spare is not None:
            with suppress(OSError):
                self._spare.unlink()
            self._spare = None

    def way_on(self) -> str | None:
        """Say where the policy is and how to go on from it, if this run has saved one."""
        if self._path is None:
            return "The policy could not be saved in any file." if self._last_save_failed else None
        where = f"{'An earlier state of the' if self._last_save_failed else 'The'} policy is saved in {self._path}."
        if self._path == self._spare:
            return f"{where} To go on, run the same command with that file as NET and with --resume."
        return f"{where} To go on, run the same command with --resume."

    def _write(self) -> Path:
        try:
            self._write_in_folder()
        except (OSError, InputError) as error:  # the disk is full, or the folder has been changed meanwhile
            is_first = self._spare is None
            spare = self._write_spare(error)
            if is_first:
                _warn(f"{error} Meanwhile the policy is saved in the folder {spare.parent}.")
            return spare
        self.remove_spare()
        return self._folder.path / UNFINISHED_NET

    def _write_in_folder(self) -> None:
        try:
            self._folder.write_alone(UNFINISHED_NET, partial(write_net, self._net))
        except OutputError:
            self._folder.write_alone(UNFINISHED_NET, partial(write_policy, self._net))

    def _write_spare(self, first_error: Exception) -> Path:
        try:
            with tempfile.NamedTemporaryFile(prefix="pp-sdp-", suffix=f"-{UNFINISHED_NET}", delete=False) as file:
                spare = Path(file.name)
            write_whole(spare, partial(write_policy, self._net))
        except Exception as error:
            raise OutputError(f"{first_error} The temporary folder failed too ({error!r}).") from error
        self.remove_spare()
        self._spare = spare
        return spare


def take_up_policy(net: pandapowerNet, net_path: Path, folder: OutputFolder) -> Path | None:
    """Put the policy that `--resume` goes on from on the net, and return its file. None means a start from nothing.

    It is the first that fits the net: that of an unfinished run in the folder, the net's own, or a finished run's.
    """
    unfinished = folder.path / UNFINISHED_NET
    sources = [unfinished, *([net_path] if "sdp_policy" in net else []), folder.path / SOLVED_NET]
    misfits = []
    for source in filter(Path.exists, dict.fromkeys(sources)):
        candidate = copy.copy(net)
        if source != net_path:
            _copy_policy(read_net(source), candidate)
        try:
            load_policy(candidate)
        except InputError as error:
            misfits.append(f"{source}: {str(error).replace('Call run_sdp again.', '').strip()}")
            continue
        for misfit in misfits:
            _warn(f"{misfit} The run goes on from {source}.")
        _copy_policy(candidate, net)
        return source
    if misfits:
        raise InputError("\n".join([*misfits, "Give the inputs of that run, or leave out --resume."]))
    if not folder.was_used:
        raise InputError(
            f"--resume: neither {net_path} nor the folder {folder.path} holds a policy. Give the --out of the earlier "
            "run, or leave out --resume."
        )
    _warn(f"The earlier run saved no policy in {folder.path}, so this one starts from the beginning.")
    return None


def warn_of_unfinished_run(folder: OutputFolder) -> None:
    if (unfinished := folder.path / UNFINISHED_NET).exists():
        _warn(
            f"{unfinished} holds the policy of an unfinished run, which this run will replace. To go on from it "
            "instead, stop now and add --resume."
        )


def _copy_policy(source: pandapowerNet, target: pandapowerNet) -> None:
    for name in [*POLICY_TABLES, *result_tables(target)]:
        target.pop(name, None)
    names = [*POLICY_TABLES, "sdp_format", *result_tables(source)]
    target.update({name: source[name] for name in names if name in source})


def _warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=1)
