"""The columns that we know, with what each measures and what else it may be called."""

from ucjax.io.tables.headers import Column, Columns

UNIT_COLUMNS: Columns = {
    "name": Column(
        "name",
        "unit generator gen id plant unitname unitid genid genuid generatorname",
        "uid generatorid plantname duid resourcename resource label",
    ),
    "p_max": Column(
        "power",
        "maxoutput pnom capacity maxpower maximumoutput max maximum pgmax poweroutputmaximum "
        "maxcapacity",
        "maximumpower maximumcapacity installedcapacity powercapacity ratedpower ecomax maxgen",
    ),
    "p_max_pu": Column("share"),
    "p_min": Column(
        "output",
        "minoutput minpower minimumoutput min minimum pgmin poweroutputminimum minstablelevel",
        "minimumpower minload minimumload partloadmin minstablegeneration ecomin mingen",
    ),
    "p_min_pu": Column("share"),
    "cost_quadratic": Column("cost per MW²h", "quadratic quadraticcost marginalcostquadratic c2"),
    "cost_linear": Column(
        "cost per MWh", "linear linearcost marginalcost variablecost cost c1", "srmc energycost"
    ),
    "cost_fixed": Column(
        "cost per hour", "fixed fixedcost noloadcost noload standbycost constant c0"
    ),
    "a": Column("coefficient"),
    "b": Column("cost per MWh"),
    "c": Column("coefficient"),
    "cost_curve": Column("curve", "piecewiseproduction"),
    "vom": Column("cost per MWh", "vomcost variableom variableomcost varom"),
    "min_up": Column("hours", "tminup minuptime minimumuptime timeupminimum uptime mut tup ton ut"),
    "min_down": Column(
        "hours", "tmindown mindowntime minimumdowntime timedownminimum downtime mdt tdown toff dt"
    ),
    "hot_start_cost": Column(
        "cost per start", "startcost startupcost hotstart hotcost hotstartupcost hsc"
    ),
    "cold_start_cost": Column("cost per start", "coldstart coldcost coldstartupcost csc"),
    "cold_start_hours": Column(
        "hours", "coldstarttime coldhours coldstarth coldstarthrs tcold cshr csh"
    ),
    "start_costs_by_lag": Column("lags"),
    "shutdown_cost": Column("cost per start", "stopcost"),
    "ramp": Column("ramp", "ramprate ramplimit"),
    "ramp_up": Column("ramp", "rampuplimit rampuprate ru", "ramprateup maxrampup"),
    "ramp_down": Column("ramp", "rampdownlimit rampdownrate rd", "rampratedown maxrampdown"),
    "startup_limit": Column("limit", "rampstartuplimit startlimit startupramp"),
    "shutdown_limit": Column("limit", "rampshutdownlimit stoplimit shutdownramp"),
    "must_run": Column("flag"),
    "initial_status": Column("hours", "status initialstate initstatus inistate initstate"),
    "initial_on": Column("flag", "unitont0"),
    "initial_hours": Column("hours"),
    "initial_power": Column("output", "initialoutput poweroutputt0 p0 pinit"),
    # PyPSA's names. Its limits are shares of the maximum, and its times count periods.
    "ramp_limit_up": Column("share limit"),
    "ramp_limit_down": Column("share limit"),
    "ramp_limit_start_up": Column("share limit"),
    "ramp_limit_shut_down": Column("share limit"),
    "up_time_before": Column("hours", "timeupt0"),
    "down_time_before": Column("hours", "timedownt0"),
    "committable": Column("flag"),
    "active": Column("flag", "inservice"),
}

# Columns that would change the optimum and have no place in the model, with the value at which
# each changes nothing.
UNSUPPORTED: dict[str, tuple[str, float | None]] = {
    "p_nom_extendable": ("a capacity to be chosen", 0),
    "sign": ("a direction other than producing", 1),
    "p_set": ("a fixed output", None),
    "e_sum_min": ("a least total energy", 0),
    "e_sum_max": ("a greatest total energy", None),
    "max_energy": ("a greatest total energy", None),
    "max_starts": ("a limit on the number of starts", None),
    "max_daily_starts": ("a limit on the number of starts", None),
    "max_up_time": ("a greatest up time", None),
    "max_down_time": ("a greatest down time", None),
    "warm_start_cost": ("a third start cost; list all three in start_costs_by_lag", None),
    "ramp_cost": ("a cost of ramping", 0),
    "reserve_cost": ("a cost of holding reserve", 0),
    "max_reserve": ("a limit on a unit's reserve", None),
    "number_of_units": ("several units in one row; give each a row", 1),
    "co2_price": ("a price on emissions; add it to the fuel cost", 0),
    "heat_rate": ("a heat rate; multiply it out into cost_linear", 0),
    "fuel_price": ("a fuel price; multiply it out into cost_linear", 0),
    "fuel_cost": ("a separate fuel cost; add it to cost_linear", 0),
    "available": ("availability", 1),
}

PERIOD_COLUMNS: Columns = {
    "period": Column(
        "time",
        "hour hours hr h t time timestamp datetime snapshot timeperiod hourending interval step "
        "he hb hourbeginning hourofday timestep settlementperiod halfhour quarterhour",
    ),
    "date": Column("time", "day settlementdate deliverydate tradingdate"),
    "year": Column("time"),
    "month": Column("time"),
    "minute": Column("time"),
}
DEMAND_COLUMNS: Columns = {
    **PERIOD_COLUMNS,
    "demand": Column(
        "power",
        "load systemload totalload loaddemand totaldemand pload pset",
        "actualtotalload actualload systemdemand electricitydemand consumption loadforecast "
        "demandforecast forecastload dayaheadtotalloadforecast netload netdemand",
    ),
    "reserve": Column("reserve", "reserves spinningreserve reserverequirement"),
    "allow_surplus": Column("flag"),
}
