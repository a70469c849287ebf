# Parquet files with integers that R has no type for, written by Arrow. From the package's root:
#   python3 data-raw/parquet-fixtures.py
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

folder = Path("tests/testthat/fixtures/parquet")
folder.mkdir(exist_ok=True)


def write(name, **columns):
    pq.write_table(pa.table(columns), folder / f"{name}.parquet", row_group_size=3)


def decimals(texts, digits, scale):
    return pa.array([Decimal(text) for text in texts], pa.decimal128(digits, scale))


write(
    "integers",
    small64=pa.array([1, -5, None, 2**53 - 1], pa.int64()),
    large64=pa.array([15 * 10**17 + 1, 15 * 10**17 + 2, None, -(2**53) - 1], pa.int64()),
    least64=pa.array([-(2**63), 0, None, 1], pa.int64()),
    unsigned64=pa.array([2**64 - 1, 2**63, None, 10**19 + 7], pa.uint64()),
    unsigned32=pa.array([4 * 10**9, 2**32 - 1, None, 7], pa.uint32()),
    edge32=pa.array([2**31, 2**31 - 1, 0, 1], pa.uint32()),
    least32=pa.array([-(2**31), 2**31 - 1, 0, 1], pa.int32()),
    unsigned16=pa.array([65535, 0, None, 1], pa.uint16()),
    unsigned8=pa.array([255, 0, None, 1], pa.uint8()),
    price=decimals(["-1.25", "0.05", "1234567.89", "0"], 9, 2),
    wide_price=decimals(["-1.25", "0.05", "1234567.89", "0"], 30, 4),
)
# Iceberg numbers its fields, and a name of 128 bytes or more has a longer prefix.
numbered = pa.field("i" * 130, pa.int64(), False, {"PARQUET:field_id": "7"})
pq.write_table(pa.table([[2**60 + 1]], pa.schema([numbered])), folder / "numbered.parquet")
write("null-or-edge", id=pa.array([2**31, None], pa.uint32()))
write("decimal-ids", id=decimals([10**19 + 1, 10**19 + 2], 38, 0), x=pa.array([1.5, 2.5]))
