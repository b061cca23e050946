import pytest

TABLE = {"time": ["2024-03-01 00:00", "2024-03-01 00:10"], "power_kw": [300, 410.5], "wind_speed_ms": [5.5, 6.25]}
HEAD, ONE, TWO = "time,speed,power\n", "2024-03-01 00:00,5.5,300\n", "2024-03-01 00:10,6.25,410.5\n"

SAME = {
    "title": f"Hill farm, March\nExported,2024-04-02 09:00,by Ann\n\n{HEAD}{ONE}{TWO}",
    "padded preamble": f"Site,Hill,\nStart date,2024-03-01,\nLatitude,54.1,\n,,\n{HEAD}{ONE}{TWO}",
    "long preamble": "".join(f"Channel {n}:,{n}\n" for n in range(1500)) + HEAD + ONE + TWO,
    "comment header": f"# Hill\n#\n# {HEAD}{ONE}# logger restarted\n{TWO}",
    "sep line": f"sep=,\n{HEAD}{ONE}{TWO}",
    "unit row": "time,speed,power\n,[km/h],[MW]\n2024-03-01 00:00,19.8,0.3\n2024-03-01 00:10,22.5,0.4105\n",
    "empty rows": f"\n{HEAD}\n{ONE},,\n   \n{TWO}\n\n",
    "footer": f"{HEAD}{ONE}{TWO}Mean,5.9,355\n2 rows exported\n",
    "repeated header": f"Hill\n{HEAD},m/s,kW\n{ONE}\ufeffHill\n{HEAD},m/s,kW\n{TWO}",
    "header repeated in another order": f"{HEAD}{ONE}time,power,speed\n2024-03-01 00:10,410.5,6.25\n",
    "trailing delimiters": f"{HEAD}{ONE[:-1]},\n{TWO[:-1]},\n",
    "index column": f",{HEAD}0,{ONE}1,{TWO}",
    "nameless time": f",speed,power\n{ONE}{TWO}",
    "line break in a header": f'time,"Wind speed\n(m/s)","Power\n(kW)"\n{ONE}{TWO}',
    "line break in a cell": f'{HEAD[:-1]},note\n{ONE[:-1]},"iced,\nthen thawed"\n{TWO[:-1]},\n',
    "stray quote": f'{HEAD[:-1]},note\n{ONE[:-1]},"iced\n{TWO[:-1]},thawed"\n',
    "bars": (HEAD + ONE + TWO).replace(",", " | "),
    "commas in names": "time;Speed, m/s;Power, kW\n2024-03-01 00:00;5,5;300,0\n2024-03-01 00:10;6,25;410,5\n",
    "spaces": (HEAD + ONE + TWO).replace(",", " "),
    "spaces, date and time": f"date {HEAD}{ONE}{TWO}".replace(",", " "),
    "spaces, long names": f"Date and time,Wind speed (m/s),Power (kW)\n{ONE}{TWO}".replace(",", "   "),
    "zero bytes": f"{HEAD}{ONE}\0\0\0\0{TWO}\x1a",
    "no last line end": HEAD + ONE + TWO.strip(),
}


@pytest.mark.parametrize("kind", SAME)
def test_ordinary_layouts_give_the_clean_table(read, kind):
    assert read.table(SAME[kind]) == TABLE


@pytest.mark.parametrize(
    "cut", ["2024-03-01 00:4", "2024-03-01 00:40,7", "2024-03-01 00:40,7.5,41", "2024-03-01 00:40,7.5,411."]
)
def test_a_cut_off_last_line_is_rejected(read, cut):
    reading = read(HEAD + "".join(f"2024-03-01 00:{n}0,5.5,30{n}.5\n" for n in range(4)) + cut)
    assert len(reading.tables[""]) == 4
    assert list(reading.rejected["line"]) == [6]


def test_rejections_keep_their_line_numbers(read):
    rows = [f"2024-03-01 {hour:02}:00,5.5,300\n" for hour in range(24)]
    rows[2], rows[5], rows[9] = "2024-03-01 02:00,5,5,300\n", "2024-03-01 05:00,ice,300\n", "soon,5.5,300\n"
    reading = read("Title\n\n" + HEAD + "".join(rows))
    assert reading.rejected[["line", "column", "value"]].values.tolist() == [
        [6, "", "2024-03-01 02:00,5,5,300"],
        [9, "speed", "ice"],
        [13, "", "soon"],
    ]
    assert reading.tables[""].count().tolist() == [22, 22, 21]
    assert "2 rows and 1 value rejected" in reading.notices[-1]


def test_tables_that_cannot_be_lined_up_are_refused(read):
    assert "3 columns" in read.refusal(HEAD + "2024-03-01 00:00,5,5,300,1\n" * 9)
    assert "line 3 starts a table with other" in read.refusal(f"{HEAD}{ONE}time,speed,power (MW)\n{TWO}")


def test_a_blank_cell_in_a_table_of_words_shifts_nothing(read):
    text = "time speed power note\n2024-03-01T00:00 5.5 300 1\n2024-03-01T00:10     410 1\n2024-03-01T00:20 6 400 1\n"
    assert read.table(text)["wind_speed_ms"] == [5.5, 6]


def test_header_line_points_to_an_odd_header(read):
    text = f"0,80,81\n{ONE}{TWO}"
    assert "--header-line" in read.refusal(text)
    assert read.table(text, header_line=1, columns={"wind_speed_ms": "80", "power_kw": "#3"}) == TABLE


def test_campbell_takes_units_and_statistics_from_their_rows(read):
    text = (
        '"TOA5","Hill","CR300","77","CR300.Std.10","CPU:hill.CR300","901","Ten"\r\n'
        '"TIMESTAMP","RECORD","BattV_Min","PTemp_C","WS","WS_top","WindDir_D1_WVT","WindDir_SD1_WVT","AirTF","BP"\r\n'
        '"TS","RN","Volts","Deg C","miles/hour","miles/hour","Deg","Deg","Deg F","kPa"\r\n'
        '"","","Min","Smp","Avg","Max","WVc","WVc","Smp","Smp"\r\n'
        '"2024-03-01 23:50:00",1,12.1,21,10,17,350,9,50,101.3\r\n'
        '"2024-03-01 24:00:00",2,12.1,21,"NAN",17,10,9,-7999,101.2\r\n'
    )
    assert read.table(text) == {
        "time": ["2024-03-01 23:50", "2024-03-02 00:00"],
        "wind_speed_ms": [4.4704, None],
        "wind_direction_deg": [350, 10],
        "temperature_c": [10, None],
        "pressure_hpa": [1013, 1012],
    }
    assert read(text).files[0].layout.startswith("Campbell TOA5")


def test_nrg_has_its_zone_in_the_preamble(read):
    text = (
        "NRG Systems SymphoniePRO\nTime Zone:\tUTC+05:30\n\n"
        "Channel:\t1\nDate:\t2024-01-01 10:00:00\nUnits:\tm/s\n\nData\n"
        "Timestamp\tCh1_Anem_60.00m_W_Avg_m/s\tCh1_Anem_60.00m_W_SD_m/s\tCh1_Anem_60.00m_W_Gust_m/s"
        "\tCh13_Vane_58.00m_N_Avg_Deg\tCh13_Vane_58.00m_N_GustDir_Deg\tCh16_Analog_2.00m_N_Avg_W/sqm\n"
        "2024-03-01 05:30:00\t7.5\t1\t9\t200\t210\t500\n"
    )
    assert read.table(text) == {"time": ["2024-03-01 00:00"], "wind_speed_ms": [7.5], "wind_direction_deg": [200]}


def test_older_nrg_has_its_units_in_the_preamble(read):
    text = (
        "SDR\t7.03\n-----Site Information-----\nTime offset (hrs)\t-5\n\nChannel #\t1\nHeight\t60 m\nUnits\tmph\n\n"
        "Date & Time Stamp\tCH1Avg\tCH1SD\tCH1Max\n3/13/2024 00:00:00\t10\t1\t14\n"
    )
    assert read.table(text) == {"time": ["2024-03-13 05:00"], "wind_speed_ms": [4.4704]}


def test_a_short_row_is_rejected_unless_the_writer_trims_empty_cells(read):
    def text(ends):
        return "time,speed,a,b\n" + "".join(f"2024-03-01 0{hour}:00,5{end}\n" for hour, end in enumerate(ends))

    assert list(read(text([",1,2", ",1", ",1,2"])).rejected["line"]) == [3]
    assert read(text([",1,2", ",1", ",1", ",1"])).rejected.empty


def test_windographer(read):
    text = (
        "Created 02/04/2024 09:00 by Windographer 5.1\n\nLatitude = N 54.1\nTime zone = UTC-7\n"
        "Calm threshold = 0 m/s\n\n"
        "Time stamps indicate the beginning of the time step.\n\n"
        "Date/Time\tSpd80mN [m/s]\tSpd80mNStd [m/s]\tSpd80mNMax [m/s]\tDir78mS [°]\t"
        "T2m [°C]\tRH2m [%]\tP2m [hPa]\tSpd80mN TI\n"
        "13/03/2024 00:00\t7.5\t1\t9\t200\t4\t99\t999\t0.1\n13/03/2024 00:10\t9999\t1\t9\t201\t4\t98\t998\t0.1\n"
    )
    assert read.table(text, stamps="start") == {
        "time": ["2024-03-13 07:10", "2024-03-13 07:20"],
        "wind_speed_ms": [7.5, None],
        "wind_direction_deg": [200, 201],
        "temperature_c": [4, 4],
        "pressure_hpa": [999, 998],
        "humidity_pct": [99, 98],
    }
    assert "--stamps start" in read.notices(text)


def greenbyte(turbine, power):
    return (
        f"# This file was exported by Greenbyte\n#\n# Turbine: {turbine}\n# Time zone: Europe/Stockholm\n#\n"
        '# Date and time,Wind speed (m/s),"Wind speed, Maximum (m/s)",Long Term Wind (m/s),Wind speed Sensor 1 (m/s),'
        "Density adjusted wind speed (m/s),Wind direction (°),Nacelle position (°),Vane position 1+2 (°),Power (kW),"
        "Potential power default PC (kW),Turbine Power setpoint (kW),Nacelle ambient temperature (°C),"
        "Nacelle temperature (°C),Ambient temperature (converter) (°C),Energy Export (kWh)\n"
        f"2024-03-01 01:00:00,5.5,8,7,5.4,5.6,200,190,3,{power},320,2000,4,19,12,50\n"
    )


def test_greenbyte_among_its_lookalikes(read):
    expected = {"power_kw": [300], "wind_speed_ms": [5.5], "wind_direction_deg": [200], "temperature_c": [4]}
    assert read.table(greenbyte("Hill 1", 300)) == {"time": ["2024-03-01 00:00"], **expected}


def test_greenbyte_files_name_their_turbines(read):
    files = [read.write(greenbyte(f"Hill {n}", 100 * n), f"{n}.csv") for n in (1, 2)]
    assert "'Hill 1', 'Hill 2'" in read.refusal(files)
    assert read.table(files, turbine="hill 2")["power_kw"] == [200]
    assert read.table(files, turbines="sum")["power_kw"] == [300]


@pytest.mark.parametrize(
    ("head", "stamps", "times"),
    [
        ("YY MM DD hh WD", ["98 01 02 03", "98 01 02 04"], ["1998-01-02 03:00", "1998-01-02 04:00"]),
        ("YYYY MM DD hh mm WD", ["2005 01 02 03 50", "2005 01 02 04 50"], ["2005-01-02 03:50", "2005-01-02 04:50"]),
        ("#YY  MM DD hh mm WDIR", ["2024 01 02 03 50", "2024 01 02 04 50"], ["2024-01-02 03:50", "2024-01-02 04:50"]),
    ],
)
@pytest.mark.parametrize("gap", ["999 99.0 99.0 99.00 9999.0 999.0 999.0", "MM MM MM MM MM MM MM 1.2"])
def test_ndbc_old_and_new(read, head, stamps, times, gap):
    text = f"{head} WSPD GST WVHT BAR ATMP WTMP TIDE\n{stamps[0]} 99 9.9 12.0 2.0 999.0 9.9 11.0\n{stamps[1]} {gap}\n"
    assert read.table(text) == {
        "time": times,
        "wind_speed_ms": [9.9, None],
        "wind_direction_deg": [99, None],
        "temperature_c": [9.9, None],
        "pressure_hpa": [999, None],
    }
    assert "time zone" not in read.notices(text)


def test_sdwpf_needs_a_start_date_and_has_no_true_direction(read):
    text = "TurbID,Day,Tmstamp,Wspd,Wdir,Etmp,Itmp,Ndir,Prtv,Patv\n7,3,00:10,5.5,2,20,35,100,-9,300\n"
    assert "--start-date" in read.refusal(text)
    expected = {"time": ["2024-03-01 00:10"], "power_kw": [300], "wind_speed_ms": [5.5], "temperature_c": [20]}
    assert read.table(text, start_date="2024-02-28") == expected
