-- Stops or removes holders. Request: store.Revocation. ARGV[3...]: their owners.

if not loadHolders() then
  return reply('not-a-lock', {detail = layout})
end

local latest = request.replacer and decodeRecord(redis.call('HGET', historyKey, 'replacer'))
if request.replacer and not (latest and latest.id == request.replacer) then
  return reply('ok')
end

local function revoke(holder)
  local jobs, jobsEnd = {}, 0
  for _, hold in ipairs(holder.holds) do
    if hold.kind == 'job' and request.severity ~= 'evict-all' then
      hold.revoked_by = hold.revoked_by or request.by
      jobs[#jobs + 1], jobsEnd = hold, math.max(jobsEnd, hold['until'])
      changed[holder] = true
      notify(hold.id, 'check')
    elseif request.severity ~= 'ask' then
      writeReceipt(hold.id .. '!', RECEIPT_LIFE)
      notify(hold.id, 'removed ' .. request.by)
    end
  end
  if request.severity == 'ask' then
    return
  elseif jobs[1] then
    holder.holds, holder.count, holder.expires, holder.keep = jobs, #jobs, jobsEnd, nil
  else
    removeHolder(holder)
  end
end

for i = 3, #ARGV do
  if byOwner[ARGV[i]] then
    revoke(byOwner[ARGV[i]])
  end
end
saveAndWake()
return reply('ok')
