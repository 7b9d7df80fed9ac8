"""A breakdown in plain words, in English and Japanese."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

Say = Callable[[str, str], str]


def english(english: str, _japanese: str) -> str:
    return english


@dataclass(frozen=True)
class Advice:
    """The largest loss that the owner can do something about, had the whole year been like these days."""

    cause: str
    kwh_per_year: float
    money_per_year: float | None
    currency: str | None


NAMES = {
    "shading": ("shading", "日陰"),
    "incidence": ("incidence", "入射角"),
    "soiling": ("soiling", "汚れ・劣化"),
    "temperature": ("temperature", "温度"),
    "dc_circuit": ("DC circuit", "直流回路"),
    "mismatch": ("mismatch", "負荷整合"),
    "inverter": ("inverter", "パワコン"),
    "standby": ("standby", "待機"),
    "outage": ("outage", "停止"),
    "capacity": ("capacity", "容量不足"),
    "grid_voltage": ("grid voltage", "電圧上昇抑制"),
    "fluctuation": ("fluctuation", "日射変動"),
    "high_voltage": ("high voltage", "高電圧側動作"),
    "battery_full": ("battery full", "満充電"),
    "battery": ("battery", "蓄電池"),
    "unexplained": ("unexplained", "未分離"),
}

#: What the owner can do something about: the loss as a sentence names it, and what to do.
REMEDIES = {
    "shading": (
        ("shade", "日陰"),
        ("The shade map in the HTML report shows where the obstacle stands; trim or move it if you can.",
         "日陰マップで障害物の方向を確かめ、できれば剪定または移設してください。"),
    ),
    "soiling": (
        ("dirt or ageing", "汚れ・劣化"),
        ("Clean the modules. What remains after that is ageing, a dead string, or a rating or pyranometer that is "
         "too high.", "モジュールを清掃してください。残る分は劣化、ストリングの故障、定格または日射計の誤差です。"),
    ),
    "dc_circuit": (
        ("the DC wiring", "直流回路"),
        ("A thicker cable would cut it; `sunledger wire` says whether that pays.",
         "太い電線で減らせます。採算は `sunledger wire` で確かめられます。"),
    ),
    "mismatch": (
        ("output that falls short while the inverter runs", "運転中の出力不足"),
        ("Look for snow, a dead string or a bad connector; `sunledger diagnose` finds a lost string.",
         "積雪、ストリングの故障、接続不良を点検してください。`sunledger diagnose` で故障ストリングを探せます。"),
    ),
    "outage": (
        ("standing still in daylight", "日中の停止"),
        ("Look at the inverter's log and its breakers for those days. A cover of snow looks the same.",
         "該当日のパワコンの履歴とブレーカを確認してください。積雪でも同じように見えます。"),
    ),
    "capacity": (
        ("the inverter's power limit", "パワコンの容量不足"),
        ("A larger inverter, or a higher limit, would recover it.", "パワコンの容量か出力上限を上げれば回収できます。"),
    ),
    "grid_voltage": (
        ("output held back by a high grid voltage", "電圧上昇抑制"),
        ("Ask the grid operator to check the voltage, and the installer to check the AC cable and the set point.",
         "送配電事業者に系統電圧の確認を、施工者に交流配線と整定値の確認を依頼してください。"),
    ),
    "high_voltage": (
        ("running above the best DC voltage", "最大出力点より高い電圧での運転"),
        ("Have the inverter's cooling, its power limits and its tracking range checked.",
         "パワコンの冷却、出力制限、追従電圧範囲を点検してください。"),
    ),
    "battery_full": (
        ("sun that a full battery cannot take", "満充電による発電の抑制"),
        ("Run loads in sunny hours, or add storage.", "負荷を日中に移すか、蓄電池を増やしてください。"),
    ),
}  # fmt: skip

REMARKS = {
    "no_irradiance": (
        "There is no K without irradiance, horizontal_irradiance or sunshine in the array's section.",
        "アレイに irradiance、horizontal_irradiance、sunshine のいずれもないため、K を求められません。",
    ),
    "no_ac": (
        "There is no K without ac_power or ac_energy in the array's section.",
        "アレイに ac_power も ac_energy もないため、K を求められません。",
    ),
    "no_records": (
        "No record of these days has both daylight and an AC power.",
        "この期間には、日射と交流出力がそろった記録がありません。",
    ),
    "daily_records": (
        "Records of more than an hour give K alone.",
        "1 時間を超える記録からは K だけが求まります。",
    ),
    "no_model": (
        "The array ran too little in good light for its behaviour to be learnt.",
        "十分な日射の下での運転が少なく、アレイの特性を学習できません。",
    ),
    "few_days": (
        "Shading and mismatch cannot be told apart with less than 7 days of operation; a month is best.",
        "運転日数が 7 日に満たないため、日陰と負荷整合を分離できません。1 か月分が最適です。",
    ),
    "no_geometry": (
        "Incidence and the shade map need the site's latitude and longitude, and tilt_deg and azimuth_deg.",
        "入射角損失と日陰マップには、緯度、経度、tilt_deg、azimuth_deg が必要です。",
    ),
    "few_angles": (
        "Incidence cannot be learnt: too little sunshine came at a slant.",
        "斜めからの直達光が少なく、入射角損失を学習できません。",
    ),
    "no_temperature": (
        "Temperature, soiling, incidence and mismatch cannot be told apart without a module or air temperature.",
        "モジュール温度も気温もないため、温度、汚れ、入射角、負荷整合を分離できません。",
    ),
    "no_coefficient": (
        "Temperature and soiling cannot be told apart without temp_coefficient_pct.",
        "temp_coefficient_pct がないため、温度と汚れを分離できません。",
    ),
    "temperature_estimated": (
        "The module temperature is estimated from the air, the light and the mounting.",
        "モジュール温度は気温、日射、設置方式からの推定値です。",
    ),
    "dc_estimated": (
        "The DC power is estimated from an inverter curve (inverter_efficiency_pct, or 96 %).",
        "直流出力はパワコンの効率曲線（inverter_efficiency_pct、既定は 96 %）からの推定値です。",
    ),
    "irradiance_estimated": (
        "The irradiance is estimated, which hides incidence, mismatch and fluctuation.",
        "日射が推定値のため、入射角、負荷整合、日射変動の損失は分離できません。",
    ),
    "slight_soiling": (
        "Any soiling is smaller than the error of its estimate, and is counted as unexplained.",
        "汚れは推定の誤差より小さいため、未分離に含めています。",
    ),
    "no_circuit": (
        "The DC circuit's loss needs circuits.array, with dc_current or rated_voltage_v; most of it counts as soiling.",
        "直流回路損失には circuits.array と、dc_current か rated_voltage_v が必要です。大半は汚れに含まれています。",
    ),
    "circuit_learnt": (
        "The DC circuit's loss is learnt from the output's bend in strong light; circuits.array would give it exactly.",
        "直流回路損失は強い日射での出力の曲がりからの推定値です。circuits.array があれば正確に求まります。",
    ),
    "long_records": (
        "Fluctuation needs records of 2 minutes or less.",
        "日射変動の損失には 2 分以下の記録が必要です。",
    ),
    "no_dc_voltage": (
        "Running at too high a voltage cannot be seen without dc_voltage.",
        "dc_voltage がないため、高電圧側での動作は分かりません。",
    ),
    "no_ac_voltage": (
        "Output held back by the grid's voltage cannot be seen without ac_voltage.",
        "ac_voltage がないため、電圧上昇抑制は分かりません。",
    ),
    "stand_alone": (
        "The battery's loss includes any change in its charge, which evens out over weeks.",
        "蓄電池の損失には蓄電量の増減が含まれます。数週間で平均化されます。",
    ),
    "no_battery_voltage": (
        "The battery's and the inverter's losses cannot be told apart without battery_voltage and its current.",
        "battery_voltage と蓄電池電流がそろわないため、蓄電池とパワコンの損失を分離できません。",
    ),
}


def notes(remarks: Mapping[str, float], say: Say) -> list[str]:
    """Word some remarks, each given with the share of the rated energy for which it holds."""
    lines = []
    for remark in (remark for remark in REMARKS if remark in remarks):
        percent = round(100 * remarks[remark])
        extent = say(f" This holds for {percent} % of the light.", f"（日射量の {percent} % に該当）")
        lines.append(say(*REMARKS[remark]) + extent * (percent < 98))
    return lines


def summary(
    k: float | None, level: int, days: int, losses: Mapping[str, float | None], advice: Advice | None, say: Say
) -> str:
    if k is None:
        return say(
            "There is no K for these days, so no loss can be named.", "この期間は K が求まらず、損失を示せません。"
        )
    opening = say(f"K is {k:.3f}. ", f"K は {k:.3f} です。")
    if level == 0:
        return opening + say("The records cannot say where the rest went.", "この記録からは損失を分離できません。")
    unexplained = losses["unexplained"] or 0.0
    doubt = say(
        f" Another {100 * unexplained:.1f} % is unexplained.",
        f"このほか {100 * unexplained:.1f} % は分離できていません。",
    ) * (unexplained > 0.03)
    if advice is None:
        nothing = "No loss was found that is worth acting on.", "対策に値する損失は見つかりませんでした。"
        return opening + say(*nothing) + doubt
    name, remedy = (say(*texts) for texts in REMEDIES[advice.cause])
    percent, yearly = 100 * (losses[advice.cause] or 0.0), f"{_rounded(advice.kwh_per_year)} kWh"
    if advice.money_per_year is not None:
        yearly += say(" or ", "、") + f"{_rounded(advice.money_per_year)} {advice.currency or ''}".rstrip()
    these = "this day" if days == 1 else f"these {days} days"
    basis = say(f", if the year were like {these}", f"この {days} 日間と同じ状態が続けば、") * (days < 330)
    finding = say(
        f"The largest loss that you can do something about is {name}: {percent:.1f} % of the rated energy, "
        f"about {yearly} a year{basis}. ",
        f"対策できる最大の損失は{name}で、定格どおりの発電量の {percent:.1f} % です。"
        f"{basis}年に約 {yearly} になります。",
    )
    return opening + finding + remedy + doubt


def _rounded(value: float) -> str:
    """Two significant figures are all that a projection has.

    >>> _rounded(45_678.0), _rounded(7.34)
    ('46,000', '7.3')
    """
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"
