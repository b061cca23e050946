"""The words of headers in English, Spanish, German, French and Chinese: lower case, without accents."""

from wind.core.schema import DENSITY, DIRECTION, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


WIND = _words("wind viento vent vind eolien eolica eolico windenergie 风 风电 风力 風力")
WIND_SPEED = _words("ws wspd wsp wspeed wdspd wv wg ff vv anem anemo anemometer anemometro anemometre 风速 風速")
WIND_DIRECTION = _words("wd wdir wa wr vane veleta girouette windfahne 风向 風向")
OUTDOORS = _words(
    "air ambient amb outdoor outside external ext exterior ambiente aire aussen luft umgebung umgebungs exterieure "
    "exterieur ambiante environment env atmospheric atmosphere atmosferica atmospherique 环境 室外 舱外 空气 大气"
)
QUANTITIES = {
    SPEED: WIND_SPEED | _words("speed spd velocity vel velocidad vitesse geschwindigkeit geschw"),
    DIRECTION: WIND_DIRECTION | _words("direction dir direccion richtung"),
    POWER: _words(
        "power pwr pow patv pac activepower potencia leistung wirkleistung puissance production produccion "
        "generation generacion erzeugung einspeisung output electricity 功率 有功 出力 発電 發電"
    ),
    TEMPERATURE: _words("temperature temp tmp temperatura temperatur atmp etmp tair tamb ot tc tf 温度 气温 溫度"),
    PRESSURE: _words("pressure pres press baro barometer barometric bp presion druck pression 气压 压力 压强"),
    HUMIDITY: _words("humidity hum humid rh humedad feuchte feuchtigkeit humidite 湿度"),
    DENSITY: _words("density dens rho densidad dichte densite 密度"),
}

# Words that leave a measurement what it is.
PLAIN = OUTDOORS | _words(
    "avg ave av average averaged mean smp wvc wvt value val values raw horizontal horiz hor scalar absolute abs "
    "media medio promedio prom med mittel mittelwert mittlere mittl ø wert moy moyenne moyen valeur valor "
    "active act activa activo wirk real net total electrical electric elec electrica electrique elektrische "
    "generated produced generada produite grid grd prod lv system scada site farm park parque parc plant "
    "turbine wtg wt wec wea aerogenerador eolienne eolica anlage mast met tower sensor ch channel analog "
    "hub height nabenhohe hohe buje altura moyeu hauteur meter meters metres agl surface station stn "
    "at of the in from de del du la le l d a en des im am bei ne nw se sw nne ene ese sse ssw wsw wnw nnw "
    "north south east west top onshore offshore aggregated embedded predominant merra dry bulb above ground "
    "originalauflosungen berechnete auflosungen original calculated resolutions "
    "平均 均值 值 轮毂 高度 测风塔 米 处 层 风机 机组 全场 场站 电场 总 发电 输出 电网 瞬时 角 号"
)
NACELLE = _words("nacelle nac gondel gondola 机舱")
RELATIVE = _words("relative rel relativa 相对")
MEASURED = _words(
    "actual true ture measured meas observed obs observation real medida medido gemessen gemessene ist "
    "mesure mesuree reel reelle 实际 实测 实发 实时"
)
FORECAST = _words(
    "pred predicted prediction forecast forecasted fcst fc fcast nwp ecmwf gfs prevision prevista previsto "
    "pronostico prediccion prognose vorhersage prevu prevue 预测 预报"
)
# Words that make a column something other than the measurement: a statistic, a set value, another device.
OTHER = _words(
    "std stdev stddev sd dev deviation sigma variance var max maximum maxi min minimum mini gust gusts gst peak "
    "range count cnt samples ti turbulence shear vertical vert diff delta error err flag status quality qc "
    "desviacion desv tipica maxima maximo minima minimo racha rafaga abweichung abw stabw standardabweichung "
    "maximal maximale minimale boe boen spitze ecart rafale rafales "
    "reactive react reactiva reactivo blind apparent aparente apparente schein factor faktor facteur cos phi "
    "kvar mvar kva mva rpm hz theoretical theoretic theor theo teorica teorico theoretische theorique curve curva "
    "kurve kennlinie courbe expected potential potencial potentielle possible posible psble available avail "
    "disponible verfugbare mogliche estimated est estimada estimee rated nominal nominale nenn installed capacity "
    "setpoint set sp soll consigna consigne limit reference ref demand curtailed curtailment lost loss losses "
    "budget cumulative counter energy energia energie consumption aux adjusted corrected normalized normalised "
    "rotor rtr generator gen generador generateur shaft gear gearbox bearing oil hydraulic yaw pitch blade "
    "internal inside interior panel logger battery batt cabinet water sea wave current dew dewpoint soil solar pv "
    "rain precipitation neerslag visibility wet vapour vapor source uncert perc other "
    "chill dv irradiance voltage supply frequency uncertainty demanded coefficient class "
    "最大 最小 极大 标准差 标准偏差 方差 偏差 阵风 湍流 无功 视在 因数 理论 曲线 可用 额定 设定 给定 限 损失 "
    "累计 电量 发电机 齿轮箱 轴承 叶轮 偏航 桨 制御 抑制"
)

ENERGY = _words("energy energia energie export exported yield ertrag 电量")
FUELS = _words(
    "solar pv photovoltaics photovoltaik solaire hydro hydroelectric wasserkraft hydraulique nuclear kernenergie "
    "nucleaire coal lignite braunkohle steinkohle charbon gas erdgas gaz ccgt fossil thermal biomass biomasse "
    "geothermal load demand consumption consommation verbrauch 太陽光 光伏 水力 火力 原子力 核电 地熱 需要 负荷"
)
RADIATION = _words("radiation rad irradiance irradiation elevation azimuth zenith angle blade tower cell generator")

TIME = _words(
    "time timestamp datetime date stamp tmstamp ts dt epoch unix fecha hora tiempo datum zeit uhrzeit zeitstempel "
    "yyyymmdd yyyymmddhh yyyymmddhhmm zeitpunkt heure horodatage horodate temps 时间 日期 时刻 時間"
)
TIME_PLAIN = _words(
    "and y und et of de utc gmt local locale lokal pc log logger record data marca 数据 统计 记录 采集 戳"
)
START = _words("start begin beginning from inicio anfang von beginn debut 开始")
END = _words("end ending to until fin bis ende 结束")
KNOWN = _words("known announced declared notified published publication created issued")
AVAILABLE = _words("available avail remaining limit setpoint disponible verfugbar verfugbare 可用")
ISSUE = _words(
    "issue issued init initial initialization initialisation run ref reference reftime base origin cycle analysis "
    "created creation published emision emission ausgabe lauf 起报 发布"
)
VALID = _words("valid validity target validez validite gultig")
LEAD = _words("lead leadtime horizon horizonte hors step fhr fh fxx ahead vorlauf echeance 时效")
PERIOD = _words("period periode periodo isp")
INTERVAL = PERIOD | _words("interval intervall intervalle intervalo")
MARKET = _words("settlement trading trade delivery")
PARTS = {
    "year": _words("year yr yy yyyy ano anio jahr annee 年 年份"),
    "month": _words("month mo mon mes monat mois 月 月份"),
    "day": _words("day dy dd dia tag jour 日 天 doy dayofyear julianday jday"),
    "hour": _words("hour hr hh hours stunde hhmm hourminute hourending hourbeginning he 时 小时"),
    "minute": _words("minute min mn mi minutes minuto 分 分钟"),
    "second": _words("second sec ss seconds segundo sekunde seconde 秒"),
}

TURBINE = _words("turbine turb wtg wt wec wea aerogenerador aero turbina anlage anlagen eolienne machine 风机 机组")
PLACE = _words("asset device unit title site station stn zone farm plant park parque parc location 场站 设备")
LABEL = _words("id name no nr num number code alternative nombre numero nummer nom identifier 编号 名称 号")
BOOKKEEPING = _words("record index unnamed row level lat latitude lon long longitude elevation 序号")

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january jan enero ene januar janvier janv",
            "february feb febrero februar fevrier fevr fev",
            "march mar marzo marz mrz mars",
            "april apr abril abr avril avr",
            "may mayo mai",
            "june jun junio juni juin",
            "july jul julio juli juillet juil",
            "august aug agosto ago aout",
            "september sep sept septiembre septembre",
            "october oct octubre oktober okt octobre",
            "november nov noviembre novembre",
            "december dec diciembre dic dezember dez decembre",
        ),
        1,
    )
    for name in names.split()
}
CALM = _words("calm calme calma windstill windstille 静风")
VARIABLE = _words("variable var vrb")
COMPASS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
