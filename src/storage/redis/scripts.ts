// Every script gets one storage key's three Redis keys, which share a hash tag. The stamp holds the
// last write's revision and writer. Revisions follow the server's clock, in microseconds, so that
// they go on rising after a restart that lost the data.
const PRELUDE = `
local value, lease, stamp = KEYS[1], KEYS[2], KEYS[3]
local function now()
  local time = redis.call("TIME")
  return time[1] * 1000000 + time[2]
end
local function digits(number) return string.format("%.0f", number) end
local function revision() return tonumber(redis.call("HGET", stamp, "revision")) or 0 end
`;

/** How long a deletion is remembered, so that a late write cannot undo it: a week. */
const DELETION_MEMORY_MS = 7 * 24 * 60 * 60 * 1000;

/** A script too, so that a cluster client never reads from a replica that is behind. */
export const READ = `return redis.call("GET", KEYS[1])`;

/** Notes in the stamp who holds the lease and until when, since the lease's own key will vanish. */
const LEASE = `${PRELUDE}
local owner, ms = ARGV[1], ARGV[2]
local function grant()
  redis.call("SET", lease, owner, "PX", ms)
  redis.call("HSET", stamp, "holder", owner, "term", ms, "ends", digits(now() + (ms - 10) * 1000))
end
`;

/**
 * Takes the lease for an owner and a time. Returns the revision, or nil if it is taken. A lease
 * that ran out with no waiter looking may have done so in an outage, which its holder survived
 * with the only copy of a token. That holder gets one more term in which to come back.
 */
export const ACQUIRE = `${LEASE}
if redis.call("EXISTS", lease) == 1 then
  redis.call("HSET", stamp, "watched", digits(now()))
  return nil
end
local holder, term, ends, watched =
  unpack(redis.call("HMGET", stamp, "holder", "term", "ends", "watched"))
if holder and now() >= tonumber(ends) and now() - (tonumber(watched) or 0) > 1000000 then
  redis.call("SET", lease, holder, "PX", term)
  redis.call("HDEL", stamp, "holder")
  return nil
end
grant()
return digits(revision())
`;

export const RENEW = `${LEASE}
if redis.call("GET", lease) == owner then grant() end
`;

export const RELEASE = `${LEASE}
local holder = redis.call("GET", lease)
if holder == owner or (not holder and redis.call("HGET", stamp, "holder") == owner) then
  redis.call("DEL", lease)
  redis.call("HDEL", stamp, "holder", "term", "ends", "watched")
end
`;

/** Returns what dates a write: its deadline on the server's clock, and the revision before it. */
export const BEGIN_WRITE = `${PRELUDE}
return { digits(now() + ARGV[1] * 1000), digits(revision()) }
`;

/** Sets the value, or deletes it if none is given. Returns "written", "late" or "lease lost". */
export const WRITE = `${PRELUDE}
local deadline, revisionAtBegin = tonumber(ARGV[1]), tonumber(ARGV[2])
local owner, revisionAtLease, text = ARGV[3], tonumber(ARGV[4]), ARGV[5]

if now() >= deadline and revision() > revisionAtBegin then return "late" end

local holder = redis.call("GET", lease)
if owner ~= "" and holder ~= owner then
  local overwritten = revision() > revisionAtLease and redis.call("HGET", stamp, "writer") ~= owner
  if holder or overwritten then return "lease lost" end
end

if text then redis.call("SET", value, text) else redis.call("DEL", value) end
redis.call("HSET", stamp, "revision", digits(math.max(now(), revision() + 1)), "writer", owner)
if text then redis.call("PERSIST", stamp) else redis.call("PEXPIRE", stamp, ${DELETION_MEMORY_MS}) end
return "written"
`;
