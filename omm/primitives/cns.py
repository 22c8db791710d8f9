"""The two Chinese planes of CNS 11643. Python has no codec for them, but Big5 has them in nearly the same order."""

from functools import cache

# Each run is a series of characters that both sets have in the same order. It gives the CNS code of its first
# character, the Big5 code of that character, and its length.
_RUNS = {
    1: """
2121:A140:5 2127:A146:8 2130:A14F:6 2136:A157:2 2139:A156:1 213E:A15D:44 216A:A1AC:1 216B:A1AB:1
216C:A1AD:22 2225:A1C4:1 2227:A1C6:27 2242:A1E2:1 2243:A1E1:1 2244:A1E3:19 2257:A1F7:1 2258:A1F6:1
2259:A1F8:4 225E:A155:1 225F:A1FE:2 2263:A243:1 2265:A245:1 2268:A248:69 2421:A2AF:29 243F:A2CD:1
2441:A2CF:142 2621:C7E9:20 4421:A440:1412 5323:AD40:424 5753:ACFE:1 5754:AFD0:1876 6B50:BE52:1 6B51:BBC8:387
6F5C:BE53:525 7535:C2CB:1 7536:C1AB:105 7642:C256:83 7737:C2CC:84 782D:C456:1 782E:C361:54 7864:C3BA:1
7865:C3B9:1 7866:C3BB:90 7962:C457:354
""",
    2: """
2121:C940:10 212B:C94B:33 214C:C9BE:1 214D:C96C:48 217D:C9BF:46 224D:CAF7:1 224E:C9ED:167 2439:CAF8:1840
376F:DADF:1 3770:D6CD:108 387E:D77B:537 3E63:D6CC:1 3E64:DAE0:100 3F6A:D77A:1 3F6B:DBA7:399 4424:DDFD:1637
554B:EBF1:1 554C:E8A3:146 5722:ECDE:1 5723:E976:287 5A28:F0CB:1 5A29:EB5B:116 5B3F:EBF2:137 5C6A:ECDF:104
5D74:F056:1 5D75:EDAA:222 6039:EEEC:198 6243:F057:82 6337:F0CC:86 642F:EEEB:1 6430:F163:8 6438:F16C:153
6573:F269:56 664D:F4B5:1 664E:F2C3:113 6761:F16B:1 6762:F375:142 6934:F268:1 6935:F466:45 6962:F4B6:71
6A4B:F663:1 6A4C:F4FD:194 6C52:F664:490 7166:F9C4:1 7167:F977:43 7234:F9C5:1 7235:F9C7:11 7240:F9C6:1
7241:F9D2:4
""",
}


@cache
def plane(number: int) -> dict[bytes, str]:
    """Return the characters of plane 1 or 2 by their two bytes, with the top bits clear."""
    table = {}
    for run in _RUNS[number].split():
        cns, big5, count = run.split(":")
        row, cell = bytes.fromhex(cns)
        lead, trail = bytes.fromhex(big5)
        for step in range(int(count)):
            rows, column = divmod(cell - 0x21 + step, 94)
            leads, place = divmod(trail - (0x40 if trail < 0x80 else 0x62) + step, 157)
            code = bytes((lead + leads, place + (0x40 if place < 63 else 0x62)))
            table[bytes((row + rows, 0x21 + column))] = code.decode("big5")
    return table
