# ruff: noqa: RUF001
import random

import pytest

from medallion_lake.errors import LakeError
from source_files import read

WESTERN = "Café Müller Niño Ångström François crème Straße São"
SAMPLES = [
    ("cp1252", "Café"),
    ("cp1252", WESTERN),
    ("cp1252", "Søren Jalapeño Crème Zoë"),
    ("cp1252", "O’Brien £5 25°C 10µg Aspirin® “so” – €9 m² N°5"),
    ("cp850", WESTERN),
    ("mac_roman", WESTERN),
    ("cp1250", "Łódź Gdańsk Świętokrzyskie żółć Białystok Częstochowa Dąbrowa Wrocław Poznań Śląsk"),
    ("cp1250", "Dvořák Čapek Plzeň Břeclav Děčín Třebíč Kroměříž Havířov Příbram Šumperk Ústí růže"),
    ("cp1254", "İstanbul Şanlıurfa Ağrı Çanakkale Eskişehir Muğla Diyarbakır Kırşehir Uşak Aydın Gümüşhane"),
    ("cp1251", "Москва Казань Самара хлеб молоко масло сахар соль вода чай кофе рыба мясо город улица"),
    ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα ψωμί γάλα νερό κρασί ζάχαρη αλάτι καφές τσάι πόλη δρόμος"),
    (
        "cp932",
        "これは東京の店です 大阪で買いました りんごとみかんがあります "
        "今日は休みになります お茶をください 新しい商品が入りました "
        "値段は高くないです 明日また来ます ありがとうございました 北海道のラーメンです",
    ),
]


@pytest.mark.parametrize(("page", "words"), SAMPLES, ids=[page for page, _ in SAMPLES])
def test_a_legacy_code_page_is_detected_and_reported(page, words):
    warnings = []
    rows = [["name"], *([word] for word in words.split())]
    assert read("\n".join(row[0] for row in rows).encode(page), warnings=warnings) == rows
    assert f"was read as {page}" in warnings[0]


ASIAN = {
    "cp932": "北海道 札幌市中央区 東京都 大阪府 京都市 りんご みかん ラーメン 株式会社 青森県 横浜市 ﾎｯｶｲﾄﾞｳ",
    "gbk": "北京市 上海市 广东省 深圳市 浙江省 杭州市 有限公司 商品名称 人民币 银行 四川省 成都市 苹果 大米",
    "big5": "臺北市 新北市 高雄市 臺中市 桃園市 股份有限公司 商品名稱 新臺幣 銀行 花蓮縣 宜蘭縣 蘋果 許功蓋 電子",
    "euc_kr": "서울특별시 부산광역시 경기도 강원도 제주도 주식회사 상품명 은행 사과 대전광역시 수원시 인천 전자 가격",
}


@pytest.mark.parametrize("page", ASIAN)
def test_a_cjk_code_page_is_detected_or_reported_as_ambiguous_but_never_misread(page):
    rng = random.Random(page)
    for count in [2, 3, 6, 10] * 10:
        words = rng.sample(ASIAN[page].split(), count)
        rows = [["code", "name"], *([f"{rng.randrange(10**9)}", word] for word in words + ["0"] * 200)]
        try:
            assert read("\n".join(map(",".join, rows)).encode(page)) == rows
        except LakeError as error:
            assert count < 6 and "Set encoding" in str(error)
            assert "could be" not in str(error) or any(word in str(error) for word in words)


def test_the_first_accent_may_come_late():
    assert read(("name\n" + "plain\n" * 300_000 + "Café\n").encode("cp1252"))[-1] == ["Café"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name\nPlzeň\nBřeclav\nČapek\n".encode("cp1250"), r'could be cp1252 \("Plzeò"\) or cp1250 \("Plzeň"\)'),
        ("name\nМосква\n".encode("cp1251"), r"is not UTF-8 \(line 2\).*Set encoding"),
        ("name\nCafé\nMüller\n".encode() + b"Ni\xf1o\n", "is partly UTF-8, but line 4 is not"),
        ("name\nCafé\nMüller é".encode()[:-1], "fetch the file again if it was cut off"),
        ("name\nx\n".encode("utf-16")[:-1], "is not utf-16 text"),
    ],
)
def test_an_encoding_is_not_guessed(content, message):
    with pytest.raises(LakeError, match=message):
        read(content)


def test_a_configured_encoding_applies_only_to_files_that_need_it():
    for content in ("a\nPlzeň".encode("cp1250"), "a\nPlzeň"):
        assert read(content, encoding="windows-1250") == [["a"], ["Plzeň"]]
    assert read(b"a\n\x92\x9d", encoding="windows-1252") == [["a"], ["\u2019\x9d"]]
    for name in ("klingon", "zlib"):
        with pytest.raises(LakeError, match="is not an encoding"):
            read("a", encoding=name)
