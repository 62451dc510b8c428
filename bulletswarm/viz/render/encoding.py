"""Streams frames through ffmpeg into an MP4 or a GIF."""

import errno
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import imageio_ffmpeg

from bulletswarm.arrays import Ints
from bulletswarm.errors import InputError
from bulletswarm.viz.render.camera import Size

# Browsers assume BT.709 for large videos and BT.601 for small ones, so convert and tag it.
_H264 = (
    "-vf scale=out_color_matrix=bt709,format=yuv420p -c:v libx264 -preset veryfast -crf 19 "
    "-colorspace bt709 -color_primaries bt709 -color_trc bt709 -movflags +faststart -f mp4"
)
_LOSSLESS = "-c:v libx264rgb -preset ultrafast -qp 0 -f nut"
_PALETTE = "-vf palettegen=max_colors=128 -update 1"
_GIF = "-lavfi paletteuse=dither=none:diff_mode=rectangle -loop 0 -f gif"


def encode(frames: Iterable[Ints], size: Size, fps: float, path: Path) -> None:
    """Write frames, each (H, W, 4) uint8 with a spare last byte. The suffix picks the format."""
    source = f"-f rawvideo -pix_fmt rgb0 -s {size[0]}x{size[1]} -r {fps} -i pipe:0".split()
    target = f"file:{path}"
    if path.suffix.lower() == ".mp4":
        _ffmpeg([*source, *_H264.split(), target], frames)
        return
    # The palette needs every frame first. They wait on disk, as ffmpeg would hold them in memory.
    with tempfile.TemporaryDirectory(prefix="bulletswarm-") as folder:
        film, palette = f"file:{folder}/film.nut", f"file:{folder}/palette.png"
        _ffmpeg([*source, *_LOSSLESS.split(), film, *_PALETTE.split(), palette], frames)
        _ffmpeg(["-i", film, "-i", palette, *_GIF.split(), target], ())


def _ffmpeg(arguments: list[str], frames: Iterable[Ints]) -> None:
    with tempfile.TemporaryFile() as log:
        try:
            command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-xerror", "-y", *arguments]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"Cannot start ffmpeg: {error}. Reinstall imageio-ffmpeg, or set "
                "IMAGEIO_FFMPEG_EXE to the path of an ffmpeg that has libx264."
            ) from error
        try:
            complete = _feed(process, frames)
            process.wait()
        finally:
            process.kill()
            process.wait()
        log.seek(0)
        complaint = log.read(4000).decode(errors="replace").strip()
    if "No space left" in complaint or "quota exceeded" in complaint:
        raise OSError(errno.ENOSPC, complaint)
    if process.returncode or not complete:
        cause = complaint.splitlines()[0] if complaint else f"exit status {process.returncode}"
        raise InputError(
            f"ffmpeg could not write the video ({cause}). Check the free space and memory, "
            "or try a smaller size. Nothing was changed."
        )


def _feed(process: "subprocess.Popen[bytes]", frames: Iterable[Ints]) -> bool:
    """False if ffmpeg stopped reading early."""
    pipe = process.stdin
    assert pipe is not None
    try:
        for frame in frames:
            try:
                pipe.write(frame.data)
            except OSError:
                return False
        return True
    finally:
        with suppress(OSError):
            pipe.close()
