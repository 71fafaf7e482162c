/* From columns to fields, from rows to channels, and from files to one sequence. */
#include "reading.h"
#include "suite.h"

#define PAIRS "main: y !x"
#define SENSORS "lidar: px py; radar: rho"

static const struct trial columns[] = {
    {{"time,V,v\n1,2,3\n"}, .model = "main: v V", .samples = "1 3 2"},
    {{"time,Value,value\n1,2,3\n"}, .samples = "1 3"},
    {{"time,V\n1,2\n"}, .model = "main: v V", .samples = "1 nan 2", .note = "no column for v"},
    {{"time,x,y\n1,2,3\n"},
     .model = "main: x y",
     .maps = {{"x", NULL, "y"}, {"y", NULL, "x"}},
     .samples = "1 3 2"},
    {{"time,x,y\n1,2,3\n"}, .model = "main: x y", .maps = {{"y", NULL, ""}}, .samples = "1 2 nan"},
    {{"time,Pos X [m],b\n1,2,3\n"},
     .model = "main: pos_x",
     .samples = "1 2",
     .note = "taking pos_x"},
    {{"time,value,value\n1,2,3\n"}, .error = "several columns for value"},
    {{"time,value,value\n1,2,3\n"}, .maps = {{"value", NULL, "3"}}, .samples = "1 3"},
    {{"time,a\n1,2\n"},
     .maps = {{"value", NULL, "b"}},
     .error = "no column \"b\"; its columns are time, a"},
    {{"time,a\n1,2\n"}, .maps = {{"valeu", NULL, "a"}}, .error = "the model takes only value"},

    {{"time,a\n1,2\n"}, .maps = {{"a", NULL, "value"}}, .error = "first: --map value=a"},
    {{"time,KO,PEP\n1,2,3\n"}, .model = PAIRS, .error = "no column for y, x;"},
    {{"time,Longitude,Latitude\n1,2,3\n"},
     .model = "main: lat lon",
     .samples = "1 3 2",
     .note = "taking lon"},
    {{"time,lat,long,lon [deg]\n1,2,3,4\n"}, .model = "main: lat lon", .samples = "1 2 4"},

    /* A lone spare column. */
    {{"time,price\n1,2\n"}, .samples = "1 2", .note = ""},
    {{"time,ticker,price\n1,KO,2\n"}, .samples = "1 2", .note = "from column \"price\""},
    {{"time,x,EWC\n1,2,3\n"}, .model = PAIRS, .samples = "1 3 2"},
    {{"time,open,close\n1,1,2\n"}, .error = "open, close. Choose with --map value=COLUMN"},
    {{"time,x,speed\n1,2,3\n"}, .model = "main: x y", .samples = "1 2 nan"},

    /* Givens. */
    {{"time,z\n1,2\n"}, .model = "main: z ?sd", .samples = "1 2 nan", .note = ""},
    {{"time,y\n1,2\n"}, .model = PAIRS, .error = "no column for x"},
    {{"time,x\n1,2\n"}, .model = PAIRS, .error = "no column for y"},
    {{"t,z\n2.5,7\n"}, .model = "main: z !t", .samples = "2.500000000 7 2.5"},
    {{"time,z\n2024-01-05,7\n"}, .model = "main: z !time", .samples = "2024-01-05 7 1704412800"},
    {{"date,z\n20240105,7\n"}, .model = "main: z !date", .samples = "2024-01-05 7 1704412800"},

    /* The time. */
    {{"y,x\n130,60\n131,61\n"}, .model = PAIRS, .samples = "#1 130 60; #2 131 61", .note = ""},
    {{"step,value\n5,1\n6,2\n"}, .samples = "#1 1; #2 2", .note = "no time column"},
    {{"step,value\n5,1\n"}, .maps = {{NULL, NULL, "step"}}, .samples = "5 1"},
    {{"time,value\n5,1\n"}, .maps = {{NULL, NULL, ""}}, .samples = "#1 1"},
    {{"at,value\n1700000000,1\n1700000060,2\n"},
     .samples = "1700000000 1; 1700000060 2",
     .note = "taking the time from column \"at\""},
    {{"x,y\n1700000000,1\n"}, .model = PAIRS, .samples = "#1 1 1700000000"},
    {{"Year,flow\n1871,5\n1873,6\n"}, .samples = "1871 5; 1873 6", .note = ""},
    {{"year,flow\n1871.0,5\n1873.0,6\nTotal,11\n"}, .samples = "1871 5; 1873 6"},
    {{"year,month,value\n1871,11,5\n1871,12,6\n1872,1,7\n"}, .samples = "#1 5; #2 6; #3 7"},
    {{"year,day,value\n1871,2024-01-05,5\n1872,2024-01-06,6\n"},
     .samples = "2024-01-05 5; 2024-01-06 6"},
    {{"t,z\n20,7\n"}, .model = "main: t z", .samples = "#1 20 7"},
    {{"T,z\n20,7\n"}, .model = "main: z !T", .samples = "#1 7 20"},
    {{"date,T\n2024-01-05,20\n"}, .samples = "2024-01-05 20"},
    {{"T\n20\n"}, .samples = "#1 20"},
    {{"start,end,value\n2024-01-05,2024-01-06,1\n"}, .error = "the time: start, end; choose"},
    {{"date,time,value\n2024-01-05,7,1\n"}, .error = "--time COLUMN"},
    {{"date,time,value\n20240105,10:30,1\n"}, .samples = "2024-01-05T10:30:00 1"},
    {{"2024-01-05 10:30:00 1\n"}, .samples = "2024-01-05T10:30:00 1"},
    {{"date,sunrise,value\n2024-01-05,08:05,1\n"},
     .samples = "2024-01-05 1",
     .note = "\"sunrise\" are not used"},
    {{"date,sunrise,value\n2024-01-05,08:05,1\n"},
     .maps = {{NULL, NULL, "sunrise"}},
     .samples = "2024-01-05T08:05:00 1"},
};

START_TEST(columns_find_their_fields)
{
    check_trial(&columns[_i]);
}
END_TEST

static const struct trial channels[] = {
    {{"time,channel,px,py,rho\n1,lidar,1,2,9\n2,Radar,,,3\n3,radar,,,\n"},
     .model = SENSORS,
     .samples = "1 lidar 1 2; 2 radar 3; 3 radar nan"},
    {{"channel,px,py\nlidar,,\nlidar,1,2\n"},
     .model = SENSORS,
     .samples = "#1 lidar nan nan; #2 lidar 1 2"},
    {{"time,px,py,rho\n1,1,2,3\n2,,,4\n3,5,,\n4,,,\n"},
     .model = SENSORS,
     .samples = "1 lidar 1 2; 1 radar 3; 2 radar 4; 3 lidar 5 nan; 4 lidar nan nan"},
    {{"time,rho\n1,3\n2,\n"},
     .model = SENSORS,
     .samples = "1 radar 3; 2 radar nan",
     .note = "no column for px, py"},
    {{"time,v,z\n1,1,\n2,,2\n3,,\n"},
     .model = "odometry: !v; gps: z",
     .samples = "1 odometry 1; 2 gps 2; 3 gps nan"},
    {{"t,a,b\n1,,2\n"}, .model = "one: a !t; two: b !t", .samples = "1 two 2 1"},
    {{"time,kind,rho\n1,radar,3\n"},
     .model = SENSORS,
     .maps = {{"channel", NULL, "kind"}},
     .samples = "1 radar 3"},
    {{"time,channel,rho\n1,sonar,3\n"},
     .model = SENSORS,
     .error = "line 2: \"sonar\" is none of the model's channels (lidar, radar)"},
    {{"time,channel,value\n1,7,3\n"}, .maps = {{"channel", NULL, ""}}, .samples = "1 3"},
    {{"time,channel,z\n1,one,3\n"}, .model = "one: z; two: z !k", .samples = "1 one 3"},
    {{"time,channel,z\n1,one,3\n2,two,4\n"},
     .model = "one: z; two: z !k",
     .error = "line 3: channel two needs k"},
    {{"{\"time\":1,\"px\":1,\"py\":2}\n{\"time\":2,\"rho\":3}\n"},
     .model = SENSORS,
     .samples = "1 lidar 1 2; 2 radar 3"},
};

START_TEST(rows_find_their_channels)
{
    check_trial(&channels[_i]);
}
END_TEST

static const struct trial orders[] = {
    {{"time,value\n3,30\n2,21\n2,20\n1,10\n"}, .samples = "1 10; 2 20; 2 21; 3 30", .note = ""},
    {{"time,value\n1,10\n1,11\n"}, .samples = "1 10; 1 11"},
    {{"time,value\n1,10\n3,30\n2,20\n"},
     .samples = "1 10; 3 30; 2 20",
     .note = "line 4: the times are out of order"},
    {{"time,value\n2,20\n1,10\n"}, .streamed = true, .samples = "2 20; 1 10"},

    {{"id,time,value\na,5,1\na,6,2\nb,1,3\nb,2,4\n"},
     .options.key_column = "id",
     .samples = "a 5 1; a 6 2; b 1 3; b 2 4",
     .note = ""},
    {{"id,time,value\na,1,1\nb,9,2\na,2,3\nb,8,4\n"},
     .options.key_column = "id",
     .samples = "a 1 1; b 8 4; a 2 3; b 9 2"},
    {{"id,value\na,1\nb,2\na,3\n"},
     .options.key_column = "id",
     .samples = "a #1 1; b #1 2; a #2 3"},
    {{"id,value\na,1\n,2\n"},
     .options.key_column = "id",
     .error = "line 3: \"\" in column id cannot name"},
};

START_TEST(rows_come_oldest_first)
{
    check_trial(&orders[_i]);
}
END_TEST

static const struct trial merges[] = {
    {{"time,Close\n1,10\n2,20\n", "Close;Time\n21;2\n11;1\n"},
     .model = PAIRS,
     .maps = {{"x", "a.csv", "Close"}, {"y", "b.csv", "Close"}},
     .samples = "1 11 10; 2 21 20",
     .note = ""},
    {{"time,x\n1,10\n2,20\n", "time,y\n2,21\n3,31\n"},
     .model = PAIRS,
     .samples = "1 nan 10; 2 21 20; 3 31 nan",
     .note = "b.csv: 1 row (from line 3) had a time that no other"},
    {{"time,x\n1,1\n", "time,y\n1,2\n", "time,z\n1,3\n"},
     .model = "main: x y z",
     .samples = "1 1 2 3"},
    {{"time,a\n1,1\n3,3\n", "time,b\n2,2\n3,4\n"},
     .samples = "1 1; 2 2; 3 3; 3 4",
     .note = "both count"},
    {{"time,rho\n1,3\n", "time,px,py\n1,1,2\n2,,\n"},
     .model = SENSORS,
     .samples = "1 radar 3; 1 lidar 1 2; 2 lidar nan nan",
     .note = ""},
    {{"id,time,x\na,1,1\nb,1,2\n", "id,time,y\nb,1,3\na,1,4\n"},
     .model = PAIRS,
     .options.key_column = "id",
     .samples = "a 1 4 1; b 1 3 2"},
    {{"time,x,volume\n1,1,9\n", "time,price\n1,2\n"}, .model = PAIRS, .samples = "1 2 1"},
    {{"time,KO\n1,1\n", "time,PEP\n1,2\n"},
     .model = PAIRS,
     .maps = {{"x", NULL, "KO"}, {"y", NULL, "PEP"}},
     .samples = "1 2 1"},
    {{"time,KO\n1,1\n", "time,y\n1,2\n"},
     .model = PAIRS,
     .maps = {{"x", NULL, "CO"}},
     .error = "no file has a column \"CO\""},
    {{"time,value\n1,1\n", "value\n2\n"}, .error = "b.csv has no time column"},
    {{"time,value\n1,1\n", "time,a,b\n2,2,2\n"},
     .error = "b.csv has no column for value; its columns are time, a, b. Choose with --map "
              "value=FILE:"},
    {{"time,value\n1,1\n", "time,value\n2,x\n"}, .error = "b.csv, line 2"},
};

START_TEST(files_merge_by_time)
{
    check_trial(&merges[_i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, columns_find_their_fields, 0, COUNT_OF(columns));
    tcase_add_loop_test(tests, rows_find_their_channels, 0, COUNT_OF(channels));
    tcase_add_loop_test(tests, rows_come_oldest_first, 0, COUNT_OF(orders));
    tcase_add_loop_test(tests, files_merge_by_time, 0, COUNT_OF(merges));
}
