"""The reading of an optimised program, on one small enough to count by hand."""

from experiments.benchmarks.hlo import Program

TEXT = """
%rows (table: f32[1000,4], at: s32[10]) -> f32[10,4] {
  %table = f32[1000,4]{1,0} parameter(0)
  %at = s32[10]{0} parameter(1)
  ROOT %gather = f32[10,4]{1,0} gather(%table, %at), offset_dims={1}
}

%inner (p: (f32[1000,4], s32[10])) -> (f32[1000,4], s32[10]) {
  %table = f32[1000,4]{1,0} get-tuple-element(%p), index=0
  %at = s32[10]{0} get-tuple-element(%p), index=1
  %picked = f32[10,4]{1,0} fusion(%table, %at), kind=kLoop, calls=%rows
  %solved = (f32[10,4]{1,0}, s8[8]{0}) custom-call(%picked), custom_call_target="solver"
}

%going (p: pred[]) -> pred[] {
  %flag = pred[] parameter(0)
  ROOT %stop = pred[] not(%flag)
}

%block (p: s32[]) -> s32[] {
  %counted = s32[] while(%p), condition=%going, body=%inner, config={"known_trip_count":{"n":"16"}}
}

ENTRY %main.1 (p: s32[]) -> s32[] {
  ROOT %loop = s32[] while(%p), condition=%going, body=%block
}
"""


def test_counts_follow_loops_and_a_gather_reads_only_its_rows():
    program = Program(TEXT)
    traffic = (160 + 40 + 160) + (160 + 168)
    expected = {"kernels": 17, "library": 16, "flags": 1, "bytes": 16 * traffic + 2}
    assert program.cost("main") == expected
