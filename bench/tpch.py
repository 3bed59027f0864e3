"""TPC-H's inputs, both from the tpchgen project: the data from its program, the queries from its crate."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from prepare import HERE

# The values that the specification validates each query with. Q11's fraction is divided by the scale.
PARAMETERS = {
    1: "90", 2: "15|BRASS|EUROPE", 3: "BUILDING|1995-03-15", 4: "1993-07-01", 5: "ASIA|1994-01-01",
    6: "1994-01-01|0.06|24", 7: "FRANCE|GERMANY", 8: "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL", 9: "green",
    10: "1993-10-01", 11: "GERMANY|{fraction:.10f}", 12: "MAIL|SHIP|1994-01-01", 13: "special|requests",
    14: "1995-09-01", 15: "1996-01-01", 16: "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9", 17: "Brand#23|MED BOX",
    18: "300", 19: "Brand#12|Brand#23|Brand#34|1|10|20", 20: "forest|1994-01-01|CANADA", 21: "SAUDI ARABIA",
    22: "13|31|23|29|30|18|17",
}  # fmt: skip
LIMITS = {2: 100, 3: 10, 10: 20, 18: 100, 21: 100}


def data(scale: float, work: Path) -> Path:
    """The folder of Parquet files, written once."""
    folder = work / f"tpch-sf{scale:g}"
    if not folder.is_dir():
        program = shutil.which("tpchgen-cli", path=Path(sys.executable).parent) or "tpchgen-cli"
        with tempfile.TemporaryDirectory(dir=work) as scratch:
            fresh = Path(scratch) / "data"
            subprocess.run([program, "parquet", "--scale-factor", f"{scale:g}", "--output-dir", fresh], check=True)
            fresh.rename(folder)
    return folder


def templates() -> dict[int, str]:
    """The query templates in the source of the tpchgen crate, on which the tests depend."""
    host = subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()
    command = ["cargo", "metadata", "--locked", "--format-version", "1", "--filter-platform", host]
    packages = json.loads(subprocess.check_output(command, cwd=HERE.parent))["packages"]
    manifest = next(Path(package["manifest_path"]) for package in packages if package["name"] == "tpchgen")
    source = (manifest.parent / "src" / "q_and_a" / "queries.rs").read_text()
    return {int(n): text for n, text in re.findall(r'const Q(\d+): &str = r#"(.*?)"#;', source, re.S)}


def fill(number: int, template: str, scale: float) -> str:
    """One SELECT statement that DataFusion accepts."""
    values = PARAMETERS[number].format(fraction=0.0001 / scale).split("|")
    text = re.sub(r":(\d+)", lambda found: values[int(found[1]) - 1], template)
    text = text.replace("revenue:s", "revenue").replace("day (3)", "day").strip().rstrip(";")
    # Decimal bounds: 0.06 + 0.01 is less than 0.07 in floating point.
    text = text.replace("0.06 - 0.01 and 0.06 + 0.01", "0.05 and 0.07")
    if view := re.fullmatch(r"create view (.*?) as(.*?);(.*?);\s*drop view \w+", text, re.S):
        text = f"with {view[1]} as ({view[2]}) {view[3]}"
    return f"{text} limit {LIMITS[number]}" if number in LIMITS else text


def queries(scale: float) -> dict[str, str]:
    return {f"Q{number}": fill(number, template, scale) for number, template in templates().items()}
