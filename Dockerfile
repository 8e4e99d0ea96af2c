FROM node:24-slim AS build
WORKDIR /opt/cleat
COPY package.json package-lock.json ./
# No install script is needed: LevelDB's binding comes prebuilt in its package.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# The checkout may have been made under any umask, and a copy keeps its modes.
RUN node scripts/build.js --installed && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && chmod -R a+rX package.json LICENSE bin proto dist && chmod a+rx bin/cleat.js deploy/entrypoint.sh

FROM node:24-slim
WORKDIR /opt/cleat
COPY --from=build /opt/cleat/node_modules node_modules
COPY --from=build /opt/cleat/package.json /opt/cleat/LICENSE /opt/cleat/deploy/entrypoint.sh ./
COPY --from=build /opt/cleat/bin bin
COPY --from=build /opt/cleat/proto proto
COPY --from=build /opt/cleat/dist dist
# A new named volume takes the owner of the directory that it covers.
RUN ln -s /opt/cleat/bin/cleat.js /usr/local/bin/cleat && ln -s cleat /usr/local/bin/droneblaster \
  && mkdir -p /var/lib/cleat /etc/cleat && install -d -o node -g node -m 700 /var/lib/cleat /etc/cleat/secrets

# The user node, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /home/node
ENV NODE_ENV=production CLEAT_DATA=/var/lib/cleat CLEAT_LISTEN=:7777
VOLUME /var/lib/cleat
EXPOSE 7777 7877
ENTRYPOINT ["/opt/cleat/entrypoint.sh"]
CMD ["serve"]
