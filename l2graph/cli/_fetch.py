"""``l2graph fetch``: download benchmarks whose terms allow it."""

import argparse
import errno
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

_PARALLEL_DOWNLOADS = 6


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fetch",
        help="download a benchmark",
        description="Show a benchmark's terms and download it into the data folder "
        "($L2GRAPH_DATA, else the clone's data/, else your cache folder). Files that are already "
        "whole are kept, so running it again resumes or repairs. Without a name, list them all.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="yaleb, hopkins155, coil100, coil20 or orl"
    )
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from l2graph.datasets._catalog import MAT_FILES, SOURCES, data_home, folder_of, how_to_get

    if not args.names:
        print(f"Data folder: {data_home()}")
        for name, source in SOURCES.items():
            way = "download" if source.url else "bring it"
            print(f"{name:<14}{way:<10}{source.title}: {source.terms}")
    names = [MAT_FILES[name][0] if name in MAT_FILES else name for name in args.names]
    for name in names:
        if name not in SOURCES:
            raise ValueError(f"There is no benchmark {name!r}. Choose from {', '.join(SOURCES)}.")
        if SOURCES[name].url is None:
            files = ", ".join(_files_to_bring(name))
            raise ValueError(f"{how_to_get(name)} Put {files} in {folder_of(name)}.")
    for name in dict.fromkeys(names):
        source = SOURCES[name]
        print(f"{source.title}\nCredit: {source.credit}\nTerms: {source.terms}", flush=True)
        print(f"Files downloaded: {_download(name)}. All are checked and in {folder_of(name)}.")
    return 0


def _files_to_bring(name: str) -> list[str]:
    from l2graph.datasets._catalog import IDX_FILES, MAT_FILES

    return [file for source, file, _ in MAT_FILES.values() if source == name] or IDX_FILES


def _download(name: str) -> int:
    """Download the files of a source that are absent or damaged, and count them."""
    import pooch
    from tqdm import tqdm

    from l2graph.datasets._catalog import SOURCES, checksums, folder_of, intact_files

    folder, digests, intact = folder_of(name), checksums(name), intact_files(name)
    wanted = [file for file in digests if file not in intact]
    pooch.get_logger().setLevel("WARNING")

    def download(file: str) -> None:
        url, target = f"{SOURCES[name].url}/{quote(file)}", folder / file
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            # One large file shows its bytes; many show their count.
            downloader = pooch.HTTPDownloader(progressbar=len(wanted) == 1, timeout=60)
            pooch.retrieve(url, digests[file], target.name, target.parent, downloader=downloader)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EROFS):
                raise OSError(f"{folder} is read-only. Point L2GRAPH_DATA elsewhere.") from None
            raise OSError(
                f"{url} could not be saved as {target} ({error}). Run the command again to resume."
            ) from None
        except ValueError:
            raise ValueError(f"{url} came with the wrong checksum, and was not kept.") from None

    pool = ThreadPoolExecutor(_PARALLEL_DOWNLOADS)
    try:
        with tqdm(total=len(wanted), unit="file", desc=name, disable=len(wanted) < 2) as progress:
            for _ in pool.map(download, wanted):
                progress.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return len(wanted)
