# The gateway. Build it from the top of the repository: docker build -f deploy/Dockerfile -t lemonade-gateway .
FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Without scripts, as `prepare` would build before the sources are here.
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY openapi openapi
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY openapi openapi
COPY deploy/keep-secret.sh ./
RUN install -d -o node -g node -m 700 /var/lib/lemonade
# By number, so that Kubernetes can tell that it is not root.
USER 1000
ENV NODE_ENV=production LEMONADE_HOST=0.0.0.0 LEMONADE_PORT=8143
EXPOSE 8143
# It speaks plain HTTP, so replace it if the gateway itself serves HTTPS.
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.LEMONADE_PORT + '/healthz').then((answer) => process.exit(answer.ok ? 0 : 1))"]
# No shell or npm in between, so that SIGTERM reaches the gateway.
ENTRYPOINT ["node", "dist/cli/main.js"]
