// One hash holds an owner's logins, so every operation is atomic, on a Cluster too.
// A field is a login's id; its value is "<order> <revision> <expiresAt or 0> <data>".
// The scripts that write take the app's time first: the app's clock alone decides expiry.

/** The last argument of each write says whether its caller still waits for it. */
const IF_WANTED = `if ARGV[#ARGV] ~= '1' then return 0 end`;

/**
 * Returns `answer` only on a primary, for scripts that may have written nothing. A demoted primary
 * keeps its clients, and may not have received a logout. It refuses writes, so an HDEL that changes
 * nothing detects it, on Redis 6 too. The HDEL comes last, since Redis lets a script that has
 * written exceed `maxmemory`. MISCONF is ignored: that is a primary that cannot save, but whose
 * data is current.
 */
const AS_PRIMARY = `
local function asPrimary(answer)
  pcall(redis.set_repl, redis.REPL_NONE)
  local probe = redis.pcall('HDEL', KEYS[1], '')
  if type(probe) == 'table' and not string.find(probe.err, 'MISCONF') then return probe end
  return answer
end
`;

const PRELUDE = `${IF_WANTED}${AS_PRIMARY}
local key, now, id = KEYS[1], tonumber(ARGV[1]), ARGV[2]
local logins, own = {}, nil
local fields = redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  local order, revision, ends = string.match(fields[i + 1], '^(%d+) (%d+) (%d+) ')
  local login = { id = fields[i], order = tonumber(order), revision = tonumber(revision), ends = tonumber(ends), value = fields[i + 1] }
  if login.ends ~= 0 and login.ends <= now then
    redis.call('HDEL', key, login.id)
  else
    table.insert(logins, login)
    if login.id == id then own = login end
  end
end

local function drop(login)
  redis.call('HDEL', key, login.id)
  login.ends = now
end

local function write(login)
  login.ends = tonumber(ARGV[4])
  redis.call('HSET', key, id, login.order .. ' ' .. ARGV[3] .. ' ' .. ARGV[4] .. ' ' .. ARGV[5])
end

local function expireWithLastLogin()
  local last = now
  for _, login in ipairs(logins) do
    if login.ends == 0 then return redis.call('PERSIST', key) end
    last = math.max(last, login.ends)
  end
  redis.call('PEXPIRE', key, string.format('%d', last - now))
end
`;

/** Arguments: now, id, revision, expiresAt, data, limit. If resent, it keeps a later revision. */
export const ADD = `${PRELUDE}
if own and own.revision > tonumber(ARGV[3]) then return asPrimary(1) end
table.sort(logins, function(a, b) return a.order < b.order end)
if not own then
  own = { id = id, order = #logins > 0 and logins[#logins].order + 1 or 1 }
  table.insert(logins, own)
end
write(own)
for i = 1, #logins - tonumber(ARGV[6]) do drop(logins[i]) end
expireWithLastLogin()
return 1`;

/** Arguments: now, id, revision, expiresAt, data, the data before or ''. */
export const REPLACE = `${PRELUDE}
if not own or own.revision ~= ARGV[3] - 1 then return asPrimary(0) end
if ARGV[6] ~= '' and string.match(own.value, '^%d+ %d+ %d+ (.*)') ~= ARGV[6] then return asPrimary(0) end
write(own)
expireWithLastLogin()
return 1`;

/** Arguments: now, id. */
export const REMOVE = `${PRELUDE}
if not own then return asPrimary(0) end
drop(own)
expireWithLastLogin()
return 1`;

export const REMOVE_ALL = `${IF_WANTED}
redis.call('DEL', KEYS[1])
return 1`;

/** Argument: milliseconds to live. */
export const ONCE = `${IF_WANTED}
return redis.call('SET', KEYS[1], '1', 'NX', 'PX', ARGV[1]) and 1 or 0`;

/** Two forms of one read, both of which a replica refuses. */
export interface ReadScripts {
  probing: string;
  /** For a user whose ACL forbids the probe. It needs Redis 7. */
  flagged: string;
}

function readScripts(read: string): ReadScripts {
  return {
    probing: `${AS_PRIMARY}return asPrimary(${read})`,
    // Without the flag `no-writes`, Redis treats the script as a write, so a replica refuses it.
    flagged: `#!lua flags=allow-oom\nreturn ${read}`,
  };
}

// Reads are scripts too: clients send those to the primary, and never answer them from a
// replica or a client-side cache that has not yet received a logout.
export const GET = readScripts(`redis.call('HGET', KEYS[1], ARGV[1])`);
export const LIST = readScripts(`redis.call('HGETALL', KEYS[1])`);

/** Reads one field of each key. It gives '' for a field that is missing, or that it cannot read. */
export const GET_EACH = readScripts(`(function()
  local found = {}
  for i = 1, #KEYS do
    local value = redis.pcall('HGET', KEYS[i], ARGV[i])
    found[i] = type(value) == 'string' and value or ''
  end
  return found
end)()`);
