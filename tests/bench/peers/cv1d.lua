-- The cv1d preset as a Redis script, with q = r = 1. KEYS[1] is the session, ARGV[1] the step in
-- seconds and ARGV[2] the reading. It returns what a push does: estimates and diagnostics.
local dt, z = tonumber(ARGV[1]), tonumber(ARGV[2])
local stored = redis.call('GET', KEYS[1])
local x, v, pp, pv, vv = 0, 0, 1e8, 0, 1e8
if stored then
    x, v, pp, pv, vv = struct.unpack('<ddddd', stored)
    x = x + v * dt
    pp = pp + dt * (2 * pv + dt * (vv + dt / 3))
    pv = pv + dt * (vv + dt / 2)
    vv = vv + dt
end

local y, s = z - x, pp + 1
x, v = x + pp / s * y, v + pv / s * y
pp, pv, vv = pp / s, pv / s, vv - pv * pv / s
redis.call('SET', KEYS[1], struct.pack('<ddddd', x, v, pp, pv, vv))

local nis = y * y / s
return struct.pack('<dddddddd', x, v, math.sqrt(pp), math.sqrt(vv), y, y / math.sqrt(s), nis,
                   -(math.log(2 * math.pi * s) + nis) / 2)
