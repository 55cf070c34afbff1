"""What the reproductions share. Each script takes `quick` or `full`, and then table numbers."""

import sys
import warnings

import svjax as sv

warnings.simplefilter("ignore", sv.SVWarning)
if sys.argv[1:2] not in (["quick"], ["full"]):
    sys.exit(f"Usage: python {sys.argv[0]} quick|full [TABLE ...]")


def size(quick, full):
    return quick if sys.argv[1] == "quick" else full


def wanted(table):
    return len(sys.argv) < 3 or str(table) in sys.argv[2:]


def header(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def beside(ours, error, paper, decimals=3):
    """Our figure and then the paper's, starred if they are over three errors of ours apart."""
    is_apart = abs(ours - paper) > 3 * error + 0.5 * 10**-decimals
    return f"{ours:.{decimals}f} ({paper:.{decimals}f}){'*' * bool(is_apart)}"
