-- wrk ... -- METHOD PATH_FORMAT KEYS BODY_SIZE: requests for random keys, and a summary as JSON.
local requests = {}

function init(args)
  local size = tonumber(args[4])
  local body = size > 0 and string.rep("x", size) or nil
  for i = 1, tonumber(args[3]) do
    requests[i] = wrk.format(args[1], string.format(args[2], i - 1), {}, body)
  end
end

function request()
  return requests[math.random(#requests)]
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests": %d, "micros": %d, "bytes": %d, "errors": %d, "p99": %d}',
    summary.requests, summary.duration, summary.bytes,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
